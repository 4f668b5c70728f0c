/* The frame synchronizer hunts for the marker, tracks it with a CUSUM, and verifies the lock after
 * an alarm. docs/how-it-works.md explains these states. It follows the same rule as
 * host/ppmlink/modem/sync.py, so both deliver the same frames from the same slots. */
#ifndef PPMLINK_SYNC_H
#define PPMLINK_SYNC_H

#include "hunt.h"

/* The settings of the CUSUM that monitors a lock, in sixteenths of a mismatch. */
typedef struct {
    uint32_t level;     /* the mean mismatches in a frame at the true alignment */
    uint32_t allowance; /* subtracted from each frame's mismatches */
    uint32_t limit;     /* the sum at which an alarm is raised */
    bool noisy;         /* the allowance could hide a slip if the noise were to fall */
} cusum_settings_t;

/* The synchronizer's state. To start a hunt, set `position` and zero all the other fields. */
typedef struct {
    uint64_t position; /* no frame that begins before this slot is still to be delivered */
    uint32_t age;      /* slots since the last hunt began, modulo the audit period */
    bool locked;
    hunt_t hunt;
    cusum_settings_t settings;
    uint32_t cusum;
    uint32_t cleared;         /* frames that may be delivered */
    uint32_t waiting;         /* frames after those, which wait for the CUSUM to fall to 0 */
    uint32_t verify_frames;   /* the length of the next window after an alarm, or else 0 */
    uint32_t frames_to_audit; /* frames until a noisy link is verified without an alarm */
    uint32_t errors; /* a noisy link's mismatches since the last window, in `counted` frames */
    uint32_t counted;
    uint32_t streak; /* frames delivered since the last window */
} sync_t;

/* The outcome of one step, which either delivers consecutive frames or examines a window. */
typedef struct {
    uint64_t position; /* of the first frame delivered */
    uint32_t frames;
    uint32_t marker_errors; /* in those frames */
    uint32_t lock_wait;     /* on a lock, the slots from sync->position to the last one read */
    bool lock_lost;
} delivery_t;

/* Take one step over the ring, which holds `available` slots from sync->position on. Each
 * delivered frame's chunks go to `chunks`, which has room for `max_frames`.
 * Returns false if nothing can be done until more slots arrive. */
bool sync_step(sync_t *sync, const tables_t *tables, const uint32_t *ring, uint32_t available,
               uint32_t *chunks, uint32_t max_frames, delivery_t *delivery);

#endif
