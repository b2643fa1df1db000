"""Okabe and Ito's colours, which stay apart with every common kind of colour blindness."""

BLUE, ORANGE, GREEN, SKY, VERMILLION = "#0072b2", "#e69f00", "#009e73", "#56b4e9", "#d55e00"
INK, GREY, PALE = "#1a1a1a", "#6b6b6b", "#c4c4c4"

RUNS = (BLUE, ORANGE)
SERIES = (BLUE, ORANGE, INK, SKY, VERMILLION, GREEN)
