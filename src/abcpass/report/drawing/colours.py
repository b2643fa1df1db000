"""Those of Okabe and Ito's colours that stay apart, also from grey, with colour blindness."""

BLUE, ORANGE, SKY, VERMILLION = "#0072b2", "#e69f00", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1a1a1a", "#6b6b6b", "#c4c4c4"

RUNS = (BLUE, ORANGE)
SERIES = (BLUE, ORANGE, INK, SKY, VERMILLION)
#: Beyond four, some pairs are hard to tell apart, so groups are also named in panels and tables.
GROUPS = (BLUE, ORANGE, SKY, VERMILLION, "#009e73", "#cc79a7", "#332288", "#8c6d31")
