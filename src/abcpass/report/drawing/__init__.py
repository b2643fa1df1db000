"""What a chart is made of, and the two ways to draw it: for the page and in Matplotlib."""
