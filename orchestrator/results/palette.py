"""The colours of every plot, still or not."""

# Okabe and Ito's colours, which colour-blind readers can tell apart, less the yellow and the black.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
INK, GREY, RED = "#222222", "#777777", "#c1121f"
