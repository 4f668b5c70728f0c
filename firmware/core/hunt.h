/* The hunt is the synchronizer's search for the frame alignment when it has no lock. It decides
 * which windows are examined, and in what order. host/ppmlink/modem/sync_hunt.py follows the same
 * schedule, and explains its tiles, blocks and triggers. */
#ifndef PPMLINK_HUNT_H
#define PPMLINK_HUNT_H

#include "window.h"

/* The state of a hunt, which starts as all zeros. Its slot numbers count from the first slot that
 * may still be delivered. */
typedef struct {
    uint32_t tile;           /* where the present tile begins; 0 only for the first tile */
    uint32_t examined;       /* how many of its frames have been examined */
    uint32_t scan;           /* no trigger begins before this slot */
    uint32_t trigger_frames; /* the length of that trigger's next window, or 0 if there is none */
    uint32_t passed;         /* the frames to pass over if the trigger is given up */
    uint32_t read;           /* the end of the furthest window so far */
} hunt_t;

typedef enum { HUNT_WAITING, HUNT_GOING_ON, HUNT_LOCKED } hunt_result_t;

/* Take one step over the `available` slots of the ring from `position` on. The caller is to move
 * on by `*advance` slots. After a lock, a frame begins there, and `window` gave the lock. */
hunt_result_t hunt_step(hunt_t *hunt, const tables_t *tables, const uint32_t *ring,
                        uint32_t position, uint32_t available, uint32_t *advance, window_t *window);

#endif
