#include "settle.h"

#include <stddef.h>

/* The quick CUSUM reaches this value after seven wrong symbols in a row. From there the checker
 * goes frame by frame, and searches for the pattern. The value is empirical: a lower one costs more
 * cycles on a noisy link, and a higher one has more symbols examined twice. */
#define BURST_CUSUM (CUSUM_QUICK_START + (7 * CUSUM_WRONG))

uint32_t settle_same(const uint16_t *symbols, const uint16_t *wanted, uint32_t count) {
    const uint16_t *next = symbols;
    for (const uint16_t *end = symbols + (count & ~3U); next != end; next += 4, wanted += 4) {
        if (next[0] != wanted[0] || next[1] != wanted[1] || next[2] != wanted[2] ||
            next[3] != wanted[3]) {
            break;
        }
    }
    while (next != symbols + count && *next == *wanted++) {
        next++;
    }
    return (uint32_t)(next - symbols);
}

/* This loop takes about 20 cycles a symbol. */
uint32_t settle_confirmed(const cusum_t *cusum, const uint16_t *symbols, const uint16_t *wanted,
                          uint32_t count) {
    const int32_t right = (int32_t)cusum->quick_right;
    const uint16_t *confirmed = symbols;
    int32_t quick = 0;
    for (const uint16_t *next = symbols, *end = symbols + count; next != end;) {
        if ((uint32_t)(*next++ ^ *wanted++) & (SYMBOL_TIE - 1)) {
            quick = (quick > 0 ? quick : (int32_t)CUSUM_QUICK_START) + (int32_t)CUSUM_WRONG;
            if (quick >= (int32_t)BURST_CUSUM) {
                break;
            }
        } else {
            quick -= right;
            confirmed = quick <= 0 ? next : confirmed;
        }
    }
    return (uint32_t)(confirmed - symbols);
}

/* The error counts of one batch. They fit 32 bits, which halves the work for each error. */
typedef struct {
    uint32_t ties, errors, bits, bit_squares, runs, run_squares;
    uint32_t run;               /* wrong symbols in a row */
    const uint16_t *after_last; /* the symbol that follows the last wrong one */
} sums_t;

/* Count one wrong or tied symbol, in about 60 cycles. This is not inlined, so that the loop over
 * right symbols keeps its registers. */
__attribute__((noinline)) static void add(sums_t *sums, const uint16_t *symbol, uint32_t wanted) {
    const uint32_t wrong_bits = (*symbol ^ wanted) & (SYMBOL_TIE - 1);
    sums->ties += *symbol / SYMBOL_TIE;
    if (wrong_bits == 0) {
        return;
    }
    uint32_t bits = 0;
    for (uint32_t left = wrong_bits; left; left &= left - 1) {
        bits++;
    }
    sums->errors++;
    sums->bits += bits;
    sums->bit_squares += bits * bits;
    if (symbol != sums->after_last) {
        sums->runs++;
        sums->run = 0;
    }
    sums->run_squares += (2 * sums->run++) + 1;
    sums->after_last = symbol + 1;
}

void settle_tally(segments_t *segments, const uint16_t *symbols, const uint16_t *wanted,
                  uint32_t count) {
    /* The run fits 32 bits, because a long run of errors is never accepted. */
    sums_t sums = {.run = (uint32_t)segments->symbol_error_run};
    sums.after_last = sums.run ? symbols : NULL;
    const uint16_t *end = symbols + count;
    for (; symbols != end; symbols++, wanted++) {
        if (*symbols != *wanted) {
            add(&sums, symbols, *wanted);
        }
    }
    tally_t *total = &segments->counters.tally;
    total->ties += sums.ties;
    total->symbol_errors += sums.errors;
    total->bit_errors += sums.bits;
    total->bit_error_squares += sums.bit_squares;
    total->symbol_error_runs += sums.runs;
    total->symbol_error_run_squares += sums.run_squares;
    segments->symbol_error_run = sums.after_last == end ? sums.run : 0;
}
