/* The finder recovers the state of the test pattern's generator from decoded symbols alone. */
#ifndef PPMLINK_PRBS_STATE_H
#define PPMLINK_PRBS_STATE_H

#include "prbs.h"
#include "protocol.h"

/* Each word holds the latest 32 bits of a sequence, the newest in bit 31. */
typedef struct {
    uint32_t received;
    uint32_t supposed; /* the same, with the values that the sender should have skipped */
    uint32_t differences;
    uint32_t agreed; /* bits in a row that obeyed the recurrence; zero it at a break */
} prbs_finder_t;

typedef struct {
    const scheme_message_t *scheme;
    uint32_t order;
    const uint16_t *rival; /* the frame that the pattern assumed so far predicts */
    uint32_t
        /* A match is new only if this many of its latest 32 bits differ from the rival's. */
        least_differences;
} search_t;

/* Take the next frame. Returns true, with `prbs` set to continue after it, once the symbols have
 * obeyed the recurrence for so long that errors can hardly explain it. */
bool prbs_state_find(prbs_finder_t *finder, const search_t *search, const uint16_t *frame,
                     prbs_t *prbs);

#endif
