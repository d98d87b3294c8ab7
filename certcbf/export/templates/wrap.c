
enum { CIRCLES = $circles };

/* As `classify`, for the state's copy in the state set. The tables allow for `drift` in it. */
static int classify_copy(const double *x, struct place *place)
{
    double copy[STATES], across[CIRCLES];
    uint32_t seams = 0, some;
    int verdict, a, k;

    for (a = 0; a < STATES; a++) copy[a] = x[a];
    for (k = 0; k < CIRCLES; k++) {
        double turns, size, off;
        int32_t whole;
        a = circle[k];
        across[k] = x[a];
        if (x[a] >= lower[a] && x[a] <= upper[a]) continue;
        turns = (x[a] - lower[a]) / period[k];
        if (!(turns > -1e9 && turns < 1e9)) return OUTSIDE;
        whole = (int32_t)turns - (turns < (int32_t)turns);
        size = (whole < 0 ? -(double)whole : whole) + 1;
        off = size * doubt[k] + 8 * DBL_EPSILON * (size * period[k] + breadth[k]);
        if (off > drift[k]) return OUTSIDE;
        copy[a] = x[a] - whole * period[k];
        if (copy[a] < lower[a]) copy[a] = lower[a];
        if (copy[a] > upper[a]) copy[a] = upper[a];
        /* So near the seam, the true copy may be at the other end. */
        if (copy[a] - off < lower[a] || copy[a] + off > upper[a]) {
            seams |= (uint32_t)1 << k;
            across[k] = copy[a] + (copy[a] - off < lower[a] ? period[k] : -period[k]);
            if (across[k] < lower[a]) across[k] = lower[a];
            if (across[k] > upper[a]) across[k] = upper[a];
        }
    }
    verdict = classify(copy, place);
    for (some = seams; some && verdict == INSIDE; some = (some - 1) & seams) {
        struct place unused = {0};
        double other[STATES];
        for (a = 0; a < STATES; a++) other[a] = copy[a];
        for (k = 0; k < CIRCLES; k++)
            if (some >> k & 1) other[circle[k]] = across[k];
        if (classify(other, &unused) != INSIDE) verdict = RIM;
    }
    return verdict;
}
