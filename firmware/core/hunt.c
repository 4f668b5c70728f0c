#include "hunt.h"

#include "bits.h"

/* The per-slot totals so far of the present half tile and of the present tile. */
static slot_sums_t tiles[2];

typedef struct {
    hunt_t *hunt;
    const tables_t *tables;
    const uint32_t *ring;
    uint32_t position;
    window_t *window;
} step_t;

/* Return the length that follows `frames` as a window grows, or the shortest if `frames` is 0. */
static uint32_t next_short_length(const scheme_message_t *scheme, uint32_t frames) {
    return frames ? min_u32(frames + ((frames + 1) / 2), scheme->window) : scheme->shortest;
}

/* Return a mask of the 32 slots from `position` on at which a trigger begins. Ones and zeros are
 * tested alternately, so that a wrong position fails early whether the slots are mostly lit or
 * mostly dark. */
static uint32_t triggers(const tables_t *tables, const uint32_t *ring, uint32_t position) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint16_t *ones = tables_at(tables, scheme->marker);
    const uint16_t *zeros = ones + scheme->ones;
    uint32_t agree = UINT32_MAX;
    for (uint32_t frame = 0; frame < scheme->cue; frame++, position += scheme->frame_slots) {
        for (uint32_t i = 0; i < scheme->ones || i < scheme->zeros; i++) {
            agree &= i < scheme->ones ? ring_slots(ring, position + ones[i]) : agree;
            agree &= i < scheme->zeros ? ~ring_slots(ring, position + zeros[i]) : agree;
            if (!agree) {
                return 0;
            }
        }
    }
    return agree;
}

/* Move the scan to the first trigger that ends by `end`, if there is one. */
static bool seek_trigger(const step_t *step, uint32_t end) {
    const scheme_message_t *scheme = &step->tables->scheme;
    const uint16_t *marker = tables_at(step->tables, scheme->marker);
    const uint32_t trigger_slots = (uint32_t)scheme->cue * scheme->frame_slots;
    const uint32_t first_one = step->position + marker[0];
    hunt_t *hunt = step->hunt;
    if (hunt->scan + trigger_slots > end) {
        return false;
    }
    const uint32_t last = end - trigger_slots;
    for (uint32_t scan = hunt->scan; scan <= last; scan += 32) {
        if (!ring_slots(step->ring, first_one + scan)) {
            continue;
        }
        const uint32_t found = triggers(step->tables, step->ring, step->position + scan);
        const uint32_t first = found ? scan + count_ones(~found & (found - 1)) : UINT32_MAX;
        if (first <= last) {
            hunt->scan = first;
            hunt->trigger_frames = scheme->shortest;
            hunt->passed = scheme->cue;
            return true;
        }
    }
    hunt->scan = last + 1;
    return false;
}

static uint32_t lit_among(const step_t *step, uint32_t frame, const uint16_t *slots,
                          uint32_t count) {
    uint32_t lit = 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t slot = step->position + frame + slots[i];
        lit += (step->ring[(slot / 32) % RX_RING_WORDS] >> (slot % 32)) & 1;
    }
    return lit;
}

/* Estimate the change point at which the signal began. It is the frame that maximizes the sum, over
 * it and all later frames, of their contrast less 3/4 of the window's. */
static uint32_t first_frame(const step_t *step, uint32_t end) {
    const scheme_message_t *scheme = &step->tables->scheme;
    const uint16_t *marker = tables_at(step->tables, scheme->marker);
    const window_t *window = step->window;
    uint32_t first = (end + window->best) % scheme->frame_slots;
    int64_t excess = 0;
    for (uint32_t at = first; at + scheme->frame_slots <= end; at += scheme->frame_slots) {
        const uint32_t ones = lit_among(step, at, marker, scheme->ones);
        const uint32_t zeros = lit_among(step, at, marker + scheme->ones, scheme->zeros);
        const int32_t contrast = (int32_t)(ones * scheme->zeros) - (int32_t)(zeros * scheme->ones);
        excess += (4 * (int32_t)window->frames * contrast) - (3 * window->contrast);
        if (excess < 0) {
            excess = 0;
            first = at + scheme->frame_slots;
        }
    }
    return first;
}

/* Examine the next window from a trigger, and drop the trigger if the contrast is low. Returns
 * whether the window locks. */
static bool follow_trigger(const step_t *step) {
    const scheme_message_t *scheme = &step->tables->scheme;
    hunt_t *hunt = step->hunt;
    const uint32_t frames = hunt->trigger_frames;
    const slot_sums_t *sums =
        window_sum(step->tables, step->ring, step->position + hunt->scan, frames);
    window_correlate(step->tables, sums, frames, step->window);
    if (frames == scheme->window || 2 * step->window->contrast < step->window->full_contrast) {
        hunt->scan += hunt->passed * scheme->frame_slots;
        hunt->trigger_frames = 0;
    } else {
        hunt->passed = frames;
        hunt->trigger_frames = next_short_length(scheme, frames);
    }
    return window_locks(step->tables, step->window);
}

static bool locks(const step_t *step, const slot_sums_t *sums, uint32_t frames) {
    if (window_is_flat(step->tables, sums, frames)) {
        return false;
    }
    window_correlate(step->tables, sums, frames, step->window);
    return window_locks(step->tables, step->window);
}

/* Examine the windows that end `end_frame` frames into the tile, the shortest first. */
static bool examine(const step_t *step, uint32_t end_frame) {
    const scheme_message_t *scheme = &step->tables->scheme;
    const uint32_t frames = min_u32(end_frame, scheme->window);
    const uint32_t start = step->hunt->tile + ((end_frame - frames) * scheme->frame_slots);
    const slot_sums_t *block = window_sum(step->tables, step->ring, step->position + start, frames);
    if (locks(step, block, frames)) {
        return true;
    }
    for (uint32_t i = 0; i < 2 && frames == scheme->window; i++) {
        const uint32_t length = i ? scheme->longest : scheme->longest / 2U;
        const uint32_t filled = end_frame > length ? end_frame - length : end_frame;
        if (length <= frames) {
            continue;
        }
        for (uint32_t word = 0; 4 * word < scheme->frame_slots; word++) {
            tiles[i].words[word] =
                block->words[word] + (filled > frames ? tiles[i].words[word] : 0);
        }
        if (filled == length && locks(step, &tiles[i], length)) {
            return true;
        }
    }
    return false;
}

/* Skip a wholly dark tile in one step, since it can hold no lock and no trigger. */
static bool skip_darkness(const step_t *step, uint32_t available) {
    const scheme_message_t *scheme = &step->tables->scheme;
    hunt_t *hunt = step->hunt;
    const uint32_t first = min_u32(hunt->scan, hunt->tile);
    const uint32_t end = hunt->tile + ((uint32_t)scheme->longest * scheme->frame_slots);
    if (hunt->trigger_frames || hunt->tile == 0 || end > available ||
        !window_is_dark(step->ring, step->position + first, end - first)) {
        return false;
    }
    const uint32_t scanned = end - ((uint32_t)scheme->cue * scheme->frame_slots) + 1;
    hunt->scan = scanned > hunt->scan ? scanned : hunt->scan;
    hunt->read = end > hunt->read ? end : hunt->read;
    hunt->examined = 0;
    hunt->tile = end;
    return true;
}

/* Release the leading slots that can no longer be delivered, and renumber from their end. */
static hunt_result_t go_on(hunt_t *hunt, const scheme_message_t *scheme, uint32_t *advance) {
    *advance = hunt->tile - min_u32(hunt->tile, (uint32_t)scheme->window * scheme->frame_slots);
    hunt->tile -= *advance;
    hunt->scan -= *advance;
    hunt->read -= *advance;
    return HUNT_GOING_ON;
}

hunt_result_t hunt_step(hunt_t *hunt, const tables_t *tables, const uint32_t *ring,
                        uint32_t position, uint32_t available, uint32_t *advance,
                        window_t *window) {
    const scheme_message_t *scheme = &tables->scheme;
    const step_t step = {hunt, tables, ring, position, window};
    if (skip_darkness(&step, available)) {
        return go_on(hunt, scheme, advance);
    }
    const bool growing = hunt->tile == 0 && hunt->examined < scheme->window;
    const uint32_t end_frame =
        growing ? next_short_length(scheme, hunt->examined) : hunt->examined + scheme->window;
    uint32_t end = hunt->tile + (end_frame * scheme->frame_slots);
    const bool triggered = hunt->trigger_frames || seek_trigger(&step, min_u32(end, available));
    if (triggered) {
        end = hunt->scan + (hunt->trigger_frames * scheme->frame_slots);
    }
    if (end > available) {
        return HUNT_WAITING;
    }
    hunt->read = end > hunt->read ? end : hunt->read;
    if (triggered ? follow_trigger(&step) : examine(&step, end_frame)) {
        *advance = first_frame(&step, end);
        return HUNT_LOCKED;
    }
    if (!triggered) {
        hunt->examined = end_frame == scheme->longest ? 0 : end_frame;
        hunt->tile = end_frame == scheme->longest ? end : hunt->tile;
    }
    return go_on(hunt, scheme, advance);
}
