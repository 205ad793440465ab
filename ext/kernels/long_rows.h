/* The energy of long rows of floats, where widening each sample would be slower than memory. */

enum { BATCH = 128, BATCH_PARTS = 4 * PARTS };
VECTOR(floats, float, WIDTH * 8);

/* The squares of a batch, in 32 logical lanes of floats. That errs by 4e-7 at the very most. */
INLINE double batch_energy(const float *x)
{
    floats sums[BATCH_PARTS] = {{0}};
    UNROLL(8) for (size_t i = 0; i < BATCH; i += 32)
        UNROLL(8) for (size_t p = 0; p < BATCH_PARTS; p++) {
            const floats samples = AT(const floats, x + i + 2 * WIDTH * p);
            sums[p] += samples * samples;
        }
    floats eight[PARTS];
    for (size_t p = 0; p < PARTS; p++)
        eight[p] = (sums[p] + sums[PARTS + p]) + (sums[2 * PARTS + p] + sums[3 * PARTS + p]);
    return total(add(terms((const char *)eight, FF_F32, PLAIN, NULL, NULL, 0),
                     terms((const char *)eight, FF_F32, PLAIN, NULL, NULL, 4)));
}

/* A row's energy, given that of its whole batches. */
static double finish_long_row(const ff_rows *job, const float *x, double sum)
{
    size_t done = job->length / BATCH * BATCH;
    if (sum < 1e-20) /* squares may have underflowed, so doubles do the whole row */
        sum = 0, done = 0;
    const size_t quads = (job->length - done) / 4 * 4;
    sum += total(add_body((quad){0}, (const char *)(x + done), FF_F32, SQUARES, job, quads));
    for (done += quads; done < job->length; done++)
        sum += (double)x[done] * x[done];
    return sum;
}

/* Memory serves several distant streams faster than one. */
static void sum_long_floats(const ff_rows *job)
{
    enum { STREAMS = 4 };
    const float *x = job->x.data;
    const size_t apart = (job->rows + STREAMS - 1) / STREAMS;
    for (size_t first = 0; first < apart; first++) {
        double sums[STREAMS] = {0};
        for (size_t i = 0; i + BATCH <= job->length; i += BATCH)
            for (size_t row = first, k = 0; row < job->rows; row += apart, k++)
                sums[k] += batch_energy(x + row * job->length + i);
        for (size_t row = first, k = 0; row < job->rows; row += apart, k++)
            store(job->out, row, finish_long_row(job, x + row * job->length, sums[k]));
    }
}
