/* The checker counts errors by comparing the decoded symbols with the test pattern.
 *
 * A wrong symbol may be noise, or it may mean that the frames are misaligned, and only the pattern
 * can tell which. From the first wrong symbol, frames are therefore put on hold. Their errors count
 * as symbol errors once right symbols show that the pattern is still in place. The frames count as
 * sync errors if the pattern is found elsewhere, or not at all. docs/protocol.md gives the limits
 * of this method. */
#ifndef PPMLINK_CHECKER_H
#define PPMLINK_CHECKER_H

#include "cusum.h"
#include "prbs_state.h"
#include "segments.h"

typedef enum {
    PATTERN_UNKNOWN,
    PATTERN_GUESSED, /* not yet confirmed at the present alignment */
    PATTERN_PROVEN,
} pattern_state_t;

typedef struct {
    const scheme_message_t *scheme;
    uint32_t order;
    uint32_t lead_in_frames;

    pattern_state_t pattern;
    prbs_t prbs;
    prbs_finder_t finder;
    uint64_t cursor; /* slot at which the next frame is expected */
    int32_t drift;   /* slots from the last proven alignment to the cursor's */

    bool holding; /* frames are on hold, as they always are until the pattern is proven */
    cusum_t cusum;
    /* These three count frames since the hold began, whether or not they are in the totals. */
    uint32_t delivered;
    uint32_t since_error;
    uint32_t elapsed;
    uint32_t settling;     /* frames left of the first window at a new alignment */
    uint32_t hold_timeout; /* frames after which a hold is given up */
    uint32_t undelivered;  /* frames in a row, up to the point where the count stops mattering */

    bool waiting; /* the count waits for a sender that may start late */
    bool counting;
    uint64_t lead_in_left; /* frames */
    uint32_t searched;     /* symbols in this lead-in that have not proven the pattern */
    uint64_t frames_left;  /* frames that are still to be counted */

    segments_t segments;
} checker_t;

void checker_start(checker_t *checker, const scheme_message_t *scheme,
                   const start_message_t *start);

/* Return the most frames, up to `frames`, that the next delivery may hold. A delivery's marker
 * errors come as one sum, so it must not straddle the first or the last counted frame. */
uint32_t checker_batch(const checker_t *checker, uint32_t frames);

/* Account for one step of the synchronizer, which is now at `sync`. */
void checker_feed(checker_t *checker, const sync_t *sync, const delivery_t *delivery,
                  const uint16_t *symbols);

/* Restart after an overrun. The slots before `position` were lost, and the `spoiled_slots` after it
 * are not the pattern's. Frames on hold are not counted at all, and a new lead-in follows. */
void checker_resume(checker_t *checker, uint64_t position, uint32_t spoiled_slots);

#endif
