# Waiting times between events at a constant rate. Prints their mean.
BEGIN {
    srand(seed)
    for (i = 0; i < events; i++)
        total -= log(1 - rand()) / rate
    printf "mean_wait %.9g\n", total / events
}
