/* These are the counters of a pattern test. The checker holds a segment of doubtful frames, and
 * then accepts or rejects the whole segment. */
#ifndef PPMLINK_SEGMENTS_H
#define PPMLINK_SEGMENTS_H

#include "bits.h"
#include "sync.h"

typedef struct {
    counters_message_t counters;
    tally_t held;
    uint64_t sync_error_run; /* frames in a row */
    uint64_t symbol_error_run;
    bool falsely_locked; /* the present series of frames has been counted as a false lock */
    bool timing_relock;
    uint64_t lost_at; /* slot */
} segments_t;

/* Hold a decoded symbol, with its tie bit. */
static inline void segments_hold(segments_t *segments, uint32_t symbol, uint32_t wrong_bits) {
    tally_t *held = &segments->held;
    held->ties += symbol >= SYMBOL_TIE;
    if (wrong_bits == 0) {
        segments->symbol_error_run = 0;
        return;
    }
    uint32_t bits = count_ones(wrong_bits);
    held->symbol_errors++;
    held->bit_errors += bits;
    held->bit_error_squares += (uint64_t)(bits * bits);
    held->symbol_error_runs += segments->symbol_error_run == 0;
    held->symbol_error_run_squares += (2 * segments->symbol_error_run++) + 1;
}

/* Add the held frames and their errors to the totals, as frames at their true alignment. */
void segments_accept(segments_t *segments);
/* Count the held frames as sync errors. Their symbols are not counted. */
void segments_reject(segments_t *segments);
/* Drop the held frames uncounted, and end all runs of errors. Returns how many were dropped. */
uint64_t segments_forget(segments_t *segments);

void segments_sync_errors(segments_t *segments, uint32_t frames);

/* Note what a step of the synchronizer did to its lock. */
void segments_follow_lock(segments_t *segments, const sync_t *sync, const delivery_t *delivery,
                          bool counted);

#endif
