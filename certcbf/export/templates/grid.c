/* A simplex of a grid walks the axes in the order of the state's falling offsets in its cell. */
static int locate(const double *x, struct place *place)
{
    double offset[STATES], previous = 1;
    uint32_t vertex = 0;
    int order[STATES], a, j;

    place->simplex = 0;
    for (a = 0; a < STATES; a++) {
        const double *axis = cut + first_cut[a];
        uint32_t cells = (uint32_t)(first_cut[a + 1] - first_cut[a] - 1);
        uint32_t cell = cuts_below(a, x[a]) - 1;
        if (cell == cells) cell--;
        offset[a] = (x[a] - axis[cell]) / (axis[cell + 1] - axis[cell]);
        place->simplex = place->simplex * cells + cell;
        vertex += cell * stride[a];
        for (j = a; j > 0 && offset[order[j - 1]] < offset[a]; j--) order[j] = order[j - 1];
        order[j] = a;
    }
    for (j = 0; j < STATES; j++) {
        uint32_t rank = 0;
        for (a = j + 1; a < STATES; a++) rank += order[a] < order[j];
        place->simplex = place->simplex * (uint32_t)(STATES - j) + rank;
        place->weight[j] = previous - offset[order[j]];
        place->W[j] = W[vertex];
        previous = offset[order[j]];
        vertex += stride[order[j]];
    }
    place->weight[STATES] = previous;
    place->W[STATES] = W[vertex];
    place->error = error[0];
    place->band = band[level[place->simplex]];
    place->exposed = 0;
    return 1;
}

