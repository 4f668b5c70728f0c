/* The checker uses these sums to tell symbols with errors from symbols that are unrelated to the
 * test pattern, as they are after a slip. They are separate from the synchronizer's CUSUM.
 *
 * Two cumulative sums (CUSUMs) rise with each wrong symbol and fall with each right one, and a sum
 * that reaches zero confirms the alignment. The quick one clears an error after about four right
 * symbols, which locates a slip closely, but it diverges above a symbol error rate of 60%. The
 * thorough one falls whenever symbols are right about twice as often as by chance, and chance takes
 * it to zero once in 2^30 tries. */
#ifndef PPMLINK_CUSUM_H
#define PPMLINK_CUSUM_H

#include <stdbool.h>

#include "bits.h"

/* A wrong symbol adds this much. A right one subtracts at most 3, so the quick sum breaks even when
 * 3 / (2 + 3) = 60% of the symbols are wrong. */
#define CUSUM_WRONG 2U
/* The quick sum starts here. The first error makes it 12, which four right symbols clear. */
#define CUSUM_QUICK_START 10U
/* The quick sum reaches this limit after 31 wrong symbols in a row. The value is empirical: a
 * higher one rides out longer bursts, but lets chance confirm a slip more often. */
#define CUSUM_QUICK_LIMIT 72U

typedef struct {
    uint32_t quick; /* stays put once it has reached its limit */
    uint32_t thorough;
    uint32_t quick_right; /* what a right symbol takes off each */
    uint32_t thorough_right;
    uint32_t thorough_start;
} cusum_t;

static inline cusum_t cusum_for(const scheme_message_t *scheme) {
    uint32_t right = min_u32(scheme->alphabet - 1, 255);
    return (cusum_t){.quick_right = min_u32(scheme->label_bits, 3),
                     .thorough_right = right,
                     .thorough_start = right * (18 + (64 / scheme->alphabet))};
}

static inline void cusum_restart(cusum_t *cusum) {
    cusum->quick = CUSUM_QUICK_START;
    cusum->thorough = cusum->thorough_start;
}

static inline void cusum_update(cusum_t *cusum, bool wrong) {
    if (wrong) {
        cusum->quick = min_u32(cusum->quick + CUSUM_WRONG, CUSUM_QUICK_LIMIT);
        cusum->thorough = min_u32(cusum->thorough + CUSUM_WRONG, 2 * cusum->thorough_start);
        return;
    }
    if (cusum->quick < CUSUM_QUICK_LIMIT) {
        cusum->quick -= min_u32(cusum->quick, cusum->quick_right);
    }
    cusum->thorough -= min_u32(cusum->thorough, cusum->thorough_right);
}

#endif
