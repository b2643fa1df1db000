"""Those of Okabe and Ito's colours that stay apart, also from grey, with colour blindness."""

BLUE, ORANGE, SKY, VERMILLION = "#0072b2", "#e69f00", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1a1a1a", "#6b6b6b", "#c4c4c4"

RUNS = (BLUE, ORANGE)
SERIES = (BLUE, ORANGE, INK, SKY, VERMILLION)
