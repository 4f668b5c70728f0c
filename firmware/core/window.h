/* These tests decide whether a window of frames shows the marker. They reach exactly the same
 * decisions as host/ppmlink/modem/sync_window.py, which explains them. */
#ifndef PPMLINK_WINDOW_H
#define PPMLINK_WINDOW_H

#include "tables.h"

/* Weights and mean mismatches are whole numbers of sixteenths. */
#define SYNC_STEPS 16U

/* The number of a window's frames in which each slot was lit. */
typedef union {
    uint8_t lit[LIMIT_DECODE_FRAME_SLOTS];
    uint32_t words[LIMIT_DECODE_FRAME_SLOTS / 4];
} slot_sums_t;

typedef struct {
    const slot_sums_t *sums;
    uint32_t frames;
    uint32_t best; /* the lowest shift with the highest score */
    uint32_t lead; /* its score less the next highest */
    uint32_t ones; /* lit slots under its ones */
    uint32_t zeros;
    int32_t contrast;         /* (share of its ones lit - share of its zeros lit) * full_contrast */
    int32_t contrast_at_zero; /* the same for shift 0 */
    int32_t full_contrast;
} window_t;

/* `window_correlate` overwrites this buffer, which is free for other work between its calls. */
#define WINDOW_SCRATCH_WORDS (LIMIT_DECODE_FRAME_SLOTS + 8U)
extern uint32_t window_scratch[WINDOW_SCRATCH_WORDS];

/* Return true if these slots are all dark. A blocked beam is the usual reason to hunt, so it gets
 * this quick test. The test reads whole words, so light just beside the slots may make it false. */
bool window_is_dark(const uint32_t *ring, uint32_t position, uint32_t slots);

/* Add up `frames` frames' worth of slots. The result lasts until the next call. */
const slot_sums_t *window_sum(const tables_t *tables, const uint32_t *ring, uint32_t position,
                              uint32_t frames);

/* Return true if the totals are so nearly equal that no shift can stand out. This is a quick test
 * for darkness and steady light. */
bool window_is_flat(const tables_t *tables, const slot_sums_t *sums, uint32_t frames);

/* Score the marker at every cyclic shift of the totals, and fill in `window`. */
void window_correlate(const tables_t *tables, const slot_sums_t *sums, uint32_t frames,
                      window_t *window);

/* Return whether the best shift is significantly better than all others and than chance. */
bool window_stands_out(const tables_t *tables, const window_t *window);

/* Return whether the best shift passes every test for a new lock. */
bool window_locks(const tables_t *tables, const window_t *window);

#endif
