#include "sync.h"

#include "bits.h"
#include "gather.h"

/* sync_rule.py gives the reason for each of these. */
#define AUDIT_IN_LONGEST 16U
#define ALARM_NATS 7U

/* Frames are gathered in batches before they are checked. A batch starts this short after each
 * window and doubles, so that little is gathered in vain on a noisy link. */
#define FIRST_BATCH_FRAMES 8U

static uint32_t marker_slots(const scheme_message_t *scheme) {
    return (uint32_t)scheme->ones + scheme->zeros;
}

static void advance(sync_t *sync, const scheme_message_t *scheme, uint32_t slots) {
    const uint32_t audit_slots = AUDIT_IN_LONGEST * scheme->longest * scheme->frame_slots;
    sync->position += slots;
    for (sync->age += slots; sync->age >= audit_slots;) {
        sync->age -= audit_slots;
    }
}

/* Return the CUSUM's settings for a mean of `level` sixteenths of a mismatch in a frame.
 * SyncRule.cusum_settings in sync_rule.py gives the formulas. */
static cusum_settings_t cusum_settings(const scheme_message_t *scheme, uint32_t level) {
    const uint32_t marker = marker_slots(scheme);
    const bool noisy = 8 * level > 5 * SYNC_STEPS * scheme->rise;
    level = noisy ? min_u32(level, 7 * marker) : SYNC_STEPS * scheme->rise / 2;
    const uint32_t rise = scheme->rise * ((SYNC_STEPS * marker) - (2 * level));
    const uint32_t slack = rise / (2 * marker);
    return (cusum_settings_t){.level = level,
                              .allowance = level + (slack ? slack : 1),
                              .limit =
                                  (3 * SYNC_STEPS * scheme->rise / 2) +
                                  (ALARM_NATS * level * ((SYNC_STEPS * marker) - level) / rise),
                              .noisy = noisy};
}

/* Enter the tracking state, after `window` has given or confirmed the lock. The CUSUM is reset, and
 * tuned to the mean mismatches of the window and of the frames counted before it. The first
 * `cleared` frames may be delivered at once. */
static void start_tracking(sync_t *sync, const scheme_message_t *scheme, const window_t *window,
                           uint32_t cleared) {
    const uint32_t audit = AUDIT_IN_LONGEST * scheme->longest;
    const uint32_t counted = sync->counted + window->frames;
    const uint32_t errors =
        sync->errors + (window->frames * scheme->ones) - window->ones + window->zeros;
    const uint32_t age = (sync->age / scheme->frame_slots) + cleared;
    *sync = (sync_t){.position = sync->position,
                     .age = sync->age,
                     .locked = true,
                     .settings = cusum_settings(scheme, SYNC_STEPS * errors / counted),
                     .cleared = cleared,
                     .frames_to_audit = min_u32(4 * counted, audit - (age % audit))};
}

/* Take one step of the hunt. Returns false if it needs more slots. */
static bool acquire(sync_t *sync, const tables_t *tables, const uint32_t *ring, uint32_t available,
                    delivery_t *delivery) {
    window_t window;
    uint32_t slots = 0;
    const bool fresh = sync->hunt.tile == 0;
    const hunt_result_t result =
        hunt_step(&sync->hunt, tables, ring, (uint32_t)sync->position, available, &slots, &window);
    advance(sync, &tables->scheme, slots);
    if (result == HUNT_LOCKED) {
        delivery->lock_wait = sync->hunt.read - slots;
        /* A lock at the very slot of the last loss delivers one frame unconditionally. Otherwise
         * lock and loss could alternate there for ever. */
        start_tracking(sync, &tables->scheme, &window, fresh && slots == 0);
    }
    return result != HUNT_WAITING;
}

/* Return whether `frames` frames carry as much evidence as `clean_frames` noiseless ones. The
 * evidence in a frame grows as the square of the link's contrast. */
static bool has_evidence_of(const sync_t *sync, const scheme_message_t *scheme, uint32_t frames,
                            uint32_t clean_frames) {
    const uint32_t full = SYNC_STEPS * marker_slots(scheme);
    const uint32_t contrast = full - (2 * sync->settings.level);
    return (uint64_t)frames * contrast * contrast >= (uint64_t)clean_frames * full * full;
}

/* Examine a window after an alarm, and keep the lock, drop it, or ask for a longer window. */
static void verify(sync_t *sync, const tables_t *tables, const uint32_t *ring,
                   delivery_t *delivery) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint32_t frames = sync->verify_frames;
    const int64_t full = (int32_t)(SYNC_STEPS * marker_slots(scheme));
    window_t window;
    window_correlate(tables, window_sum(tables, ring, (uint32_t)sync->position, frames), frames,
                     &window);
    const bool faded =
        4 * full * window.contrast_at_zero <
            (full - sync->settings.level - sync->settings.level) * window.full_contrast &&
        4 * frames >= 3U * scheme->window &&
        has_evidence_of(sync, scheme, 4 * frames, scheme->window);
    const bool decided = faded || window_stands_out(tables, &window);
    if (!decided && frames < scheme->longest) {
        sync->verify_frames = min_u32(2 * frames, scheme->longest);
    } else if (decided && !faded && window.best == 0) {
        start_tracking(sync, scheme, &window, min_u32(sync->waiting, frames));
    } else {
        *sync = (sync_t){.position = sync->position, .hunt.read = frames * scheme->frame_slots};
        delivery->lock_lost = true;
    }
}

/* Start to verify, with a window that carries the evidence of `shortest` noiseless frames. */
static void raise_alarm(sync_t *sync, const scheme_message_t *scheme) {
    sync->verify_frames = scheme->shortest;
    while (sync->verify_frames < scheme->longest &&
           !has_evidence_of(sync, scheme, sync->verify_frames, scheme->shortest)) {
        sync->verify_frames = min_u32(2 * sync->verify_frames, scheme->longest);
    }
}

/* This is the fast path for ordinary noise, at about 10 cycles a frame. It skips frames of one word
 * each while they have at most `allowed` mismatches, and adds those mismatches to `errors`. */
__attribute__((noinline)) static const uint32_t *skip_within_allowance(const uint32_t *word,
                                                                       const uint32_t *end,
                                                                       uint32_t allowed,
                                                                       uint32_t *errors) {
    uint32_t sum = *errors;
    for (; word != end && *word >> LIMIT_CHUNK_SLOTS <= allowed; word++) {
        sum += *word >> LIMIT_CHUNK_SLOTS;
    }
    *errors = sum;
    return word;
}

/* Run the CUSUM over gathered frames, and stop at an alarm. Returns the number of frames that it
 * took, and adds their mismatches to `errors`. */
static uint32_t run_cusum(sync_t *sync, const tables_t *tables, const uint32_t *words,
                          uint32_t frames, uint32_t *errors) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint32_t stride = scheme->rx_piece_count;
    const uint32_t allowance = sync->settings.allowance;
    /* Darkness or steady light gives exactly this many mismatches, so such a frame must raise the
     * CUSUM even when the allowance would excuse it. */
    const uint32_t blank = min_u32(scheme->ones, scheme->zeros);
    const uint32_t allowed = min_u32(allowance / SYNC_STEPS, blank - 1);
    uint32_t done = 0;
    while (done < frames) {
        if (stride == 1 && sync->cusum == 0) {
            done = (uint32_t)(skip_within_allowance(words + done, words + frames, allowed, errors) -
                              words);
            if (done == frames) {
                break;
            }
        }
        const uint32_t wrong = stride == 1
                                   ? words[done] >> LIMIT_CHUNK_SLOTS
                                   : gather_errors(tables, words + (uint32_t)(done * stride));
        const bool maybe_blank = wrong == blank && SYNC_STEPS * blank <= allowance;
        const uint32_t raised = sync->cusum + (maybe_blank ? allowance + 1 : SYNC_STEPS * wrong);
        *errors += wrong;
        done++;
        if (raised <= allowance) {
            sync->cusum = 0;
            sync->waiting = 0;
            continue;
        }
        sync->cusum = raised - allowance;
        if (++sync->waiting >= scheme->longest || sync->cusum >= sync->settings.limit) {
            raise_alarm(sync, scheme);
            break;
        }
    }
    return done;
}

static uint32_t errors_in(const tables_t *tables, const uint32_t *words, uint32_t first,
                          uint32_t end) {
    uint32_t errors = 0;
    for (uint32_t frame = first; frame < end; frame++) {
        errors += gather_errors(tables, words + (uint32_t)(frame * tables->scheme.rx_piece_count));
    }
    return errors;
}

/* Track a batch of frames, and clear for delivery all those up to the last at which the CUSUM is 0.
 * If no frame was waiting before, `words` holds the cleared ones, and they are delivered at
 * once. */
static void track(sync_t *sync, const tables_t *tables, const uint32_t *ring, uint32_t *words,
                  uint32_t frames, delivery_t *delivery) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint32_t waiting = sync->waiting;
    frames = min_u32(frames, (waiting ? 0 : sync->streak) + FIRST_BATCH_FRAMES);
    frames = sync->settings.noisy ? min_u32(frames, sync->frames_to_audit) : frames;
    const uint32_t position = (uint32_t)sync->position + (waiting * scheme->frame_slots);
    uint32_t errors = 0;
    if ((gather(tables, ring, position, frames, words) >> LIMIT_CHUNK_SLOTS) | waiting) {
        frames = run_cusum(sync, tables, words, frames, &errors);
    }
    if (sync->settings.noisy) {
        sync->errors += errors;
        sync->counted += frames;
        sync->frames_to_audit -= frames;
        if (sync->frames_to_audit == 0) {
            raise_alarm(sync, scheme);
        }
    }
    if (waiting) {
        sync->cleared = waiting + frames - sync->waiting;
    } else {
        delivery->frames = frames - sync->waiting;
        delivery->marker_errors = errors - errors_in(tables, words, delivery->frames, frames);
    }
}

bool sync_step(sync_t *sync, const tables_t *tables, const uint32_t *ring, uint32_t available,
               uint32_t *chunks, uint32_t max_frames, delivery_t *delivery) {
    const scheme_message_t *scheme = &tables->scheme;
    *delivery = (delivery_t){.position = sync->position};
    if (!sync->locked) {
        return acquire(sync, tables, ring, available, delivery);
    }
    const uint32_t frames = available / scheme->frame_slots;
    const bool split = scheme->rx_piece_count != scheme->frame_symbols * tables->symbol_chunks;
    uint32_t *words = split ? window_scratch : chunks;
    if (split) {
        max_frames = min_u32(max_frames, LIMIT_DECODE_FRAME_SLOTS / scheme->rx_piece_count);
    }
    if (sync->cleared && frames) {
        delivery->frames = min_u32(sync->cleared, max_frames);
        gather(tables, ring, (uint32_t)sync->position, delivery->frames, words);
        delivery->marker_errors = errors_in(tables, words, 0, delivery->frames);
        sync->cleared -= delivery->frames;
    } else if (!sync->verify_frames && frames > sync->waiting) {
        track(sync, tables, ring, words, min_u32(frames - sync->waiting, max_frames), delivery);
    } else if (sync->verify_frames && frames >= sync->verify_frames) {
        verify(sync, tables, ring, delivery);
    } else {
        return false;
    }
    if (split) {
        gather_chunks(tables, words, delivery->frames, chunks);
    }
    sync->streak = min_u32(sync->streak + delivery->frames, LIMIT_BATCH_SYMBOLS);
    advance(sync, scheme, delivery->frames * scheme->frame_slots);
    return true;
}
