/* These are the checker's fast paths, for its two common cases: right symbols, and isolated errors
 * that the symbols after them show not to be a slip. They work on a whole batch of symbols, which
 * may have SYMBOL_TIE set. */
#ifndef PPMLINK_SETTLE_H
#define PPMLINK_SETTLE_H

#include "cusum.h"
#include "segments.h"

/* Return how many of the leading symbols equal the wanted ones, with no tie. */
uint32_t settle_same(const uint16_t *symbols, const uint16_t *wanted, uint32_t count);

/* Return how many of the leading symbols the quick CUSUM confirms, if it starts at zero. It stops
 * at a burst of errors that could be a slip. */
uint32_t settle_confirmed(const cusum_t *cusum, const uint16_t *symbols, const uint16_t *wanted,
                          uint32_t count);

/* Add the errors and ties of confirmed symbols straight to the totals. */
void settle_tally(segments_t *segments, const uint16_t *symbols, const uint16_t *wanted,
                  uint32_t count);

#endif
