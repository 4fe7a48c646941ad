/* liquid-dsp's filters in a C loop, so that no call from Python is timed. */
#include <complex.h>
#include <liquid/liquid.h>

void run_nlms(int n_taps, float step, int n_times, float *ref, float *primary, float *estimate) {
    eqlms_rrrf filter = eqlms_rrrf_create(NULL, n_taps);
    eqlms_rrrf_set_bw(filter, step);
    for (int t = 0; t < n_times; t++) {
        eqlms_rrrf_push(filter, ref[t]);
        eqlms_rrrf_execute(filter, estimate + t);
        eqlms_rrrf_step(filter, primary[t], estimate[t]);
    }
    eqlms_rrrf_destroy(filter);
}

void run_rls(int n_taps, float kept, int n_times, float *ref, float *primary, float *estimate) {
    eqrls_rrrf filter = eqrls_rrrf_create(NULL, n_taps);
    eqrls_rrrf_set_bw(filter, kept);
    for (int t = 0; t < n_times; t++) {
        eqrls_rrrf_push(filter, ref[t]);
        eqrls_rrrf_execute(filter, estimate + t);
        eqrls_rrrf_step(filter, primary[t], estimate[t]);
    }
    eqrls_rrrf_destroy(filter);
}
