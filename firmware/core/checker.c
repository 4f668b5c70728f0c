#include "checker.h"

#include "settle.h"

/* If no frame comes for this many windows, the cause is a blocked beam and not a slip. A clean link
 * locks again about two windows after a slip, so twice that is a safe margin. */
#define FADE_WINDOWS 4U
/* A hold times out after this many windows plus this many symbols. The values are empirical: a
 * longer hold can confirm the pattern in more noise, but delays the counters. */
#define HOLD_TIMEOUT_WINDOWS 16U
#define HOLD_TIMEOUT_SYMBOLS 4096U
/* The lead-in is extended by up to this many symbols while frames arrive but match no pattern. The
 * value is empirical: a higher one finds the pattern in more noise, but waits longer if there is
 * none. */
#define SEARCH_SYMBOLS 16384U
/* On a clean link the synchronizer notices a slip within a window and this many frames: the frame
 * of the slip, and the four in which its CUSUM reaches the limit. */
#define NOTICE_FRAMES 5U
/* A link counts as clean if it has at most one symbol error in this many frames. The value is an
 * empirical balance between the errors that a slip would fake and the good frames lost by
 * waiting. */
#define CLEAN_FRAMES 1024U
/* A few errors can mimic a pattern that differs from the true one in up to this many bits of 32.
 * The value is empirical: a lower one leaves the true pattern in noise, and a higher one is slow to
 * see a new one. */
#define MIMICKED_BITS 6U
/* Two more wrong symbols after the first start the search for the PRBS state.
 * Lone errors are far more common than slips, and the search costs cycles on every symbol. */
#define SEARCH_CUSUM (CUSUM_QUICK_START + (3 * CUSUM_WRONG))

static uint16_t expected[LIMIT_BATCH_SYMBOLS];

static void begin_hold(checker_t *checker) {
    checker->holding = true;
    checker->delivered = 0;
    checker->since_error = 0;
    checker->elapsed = 0;
    cusum_restart(&checker->cusum);
}

/* End the hold: its frames were aligned, and their errors count as symbol errors. */
static void accept(checker_t *checker) {
    segments_accept(&checker->segments);
    checker->pattern = PATTERN_PROVEN;
    checker->drift = 0;
    checker->holding = false;
    checker->settling = 0;
    checker->finder.agreed = 0;
    checker->waiting = false;
}

/* Count the held frames as sync errors, and begin a new hold. */
static void reject(checker_t *checker) {
    segments_reject(&checker->segments);
    checker->pattern = checker->pattern == PATTERN_UNKNOWN ? PATTERN_UNKNOWN : PATTERN_GUESSED;
    begin_hold(checker);
}

/* Reject held frames whose alignment could be neither confirmed nor disproved. The pattern's state
 * is kept, since noise may be all that hides it. */
static void give_up(checker_t *checker) {
    checker->segments.counters.frames_unverified += checker->segments.held.frames_sent;
    reject(checker);
}

void checker_resume(checker_t *checker, uint64_t position, uint32_t spoiled_slots) {
    checker->frames_left += segments_forget(&checker->segments);
    checker->pattern = PATTERN_UNKNOWN;
    checker->cursor = position;
    checker->counting = false;
    checker->lead_in_left =
        (uint64_t)checker->lead_in_frames + (spoiled_slots / checker->scheme->frame_slots);
    checker->searched = 0;
    checker->finder.agreed = 0;
    begin_hold(checker);
}

void checker_start(checker_t *checker, const scheme_message_t *scheme,
                   const start_message_t *start) {
    *checker = (checker_t){
        .scheme = scheme,
        .order = start->prbs_order,
        .lead_in_frames = start->lead_in_frames,
        .cusum = cusum_for(scheme),
        .hold_timeout = (HOLD_TIMEOUT_WINDOWS * scheme->window) +
                        (HOLD_TIMEOUT_SYMBOLS / scheme->frame_symbols),
        .waiting = (start->flags & FLAG_WAIT_FOR_LOCK) != 0,
        .frames_left = start->frame_limit ? start->frame_limit : UINT64_MAX,
    };
    checker_resume(checker, 0, 0);
    if (start->tx_mode == TX_MODE_PATTERN) {
        /* This board's own pattern starts with slot 0. */
        prbs_start(&checker->prbs, start->prbs_order, start->prbs_state);
        checker->pattern = PATTERN_GUESSED;
    }
}

uint32_t checker_batch(const checker_t *checker, uint32_t frames) {
    uint64_t left = checker->frames_left;
    if (checker->lead_in_left) {
        left = checker->lead_in_left;
    } else if (!checker->counting && checker->pattern != PATTERN_PROVEN) {
        left = checker->scheme->window;
    }
    return left && left < frames ? (uint32_t)left : frames;
}

static bool may_count(const checker_t *checker) {
    return checker->pattern == PATTERN_PROVEN || checker->searched >= SEARCH_SYMBOLS ||
           !(checker->waiting || checker->segments.counters.locked);
}

/* Move the cursor over `frames` frames. Returns how many of them count, which leaves out those in
 * the lead-in and those beyond the frame limit. */
static uint32_t advance_frames(checker_t *checker, uint32_t frames) {
    checker->cursor += (uint64_t)(frames * checker->scheme->frame_slots);
    if (!checker->counting) {
        uint32_t lead_in =
            checker->lead_in_left < frames ? (uint32_t)checker->lead_in_left : frames;
        checker->lead_in_left -= lead_in;
        frames -= lead_in;
        checker->counting = frames && may_count(checker);
        if (!checker->counting) {
            return 0;
        }
    }
    uint32_t counted = checker->frames_left < frames ? (uint32_t)checker->frames_left : frames;
    checker->frames_left -= counted;
    return counted;
}

static void generate_expected(checker_t *checker, uint32_t frames) {
    const scheme_message_t *scheme = checker->scheme;
    prbs_symbols(&checker->prbs, expected, frames * scheme->frame_symbols, scheme->label_bits,
                 scheme->alphabet);
}

/* Count frames that the synchronizer did not deliver as sync errors, and step the pattern past
 * them. */
static void count_undelivered(checker_t *checker, uint32_t frames) {
    const uint32_t window = checker->scheme->window;
    if (frames == 0) {
        return;
    }
    const uint32_t most = LIMIT_BATCH_SYMBOLS / checker->scheme->frame_symbols;
    for (uint32_t done = 0; done < frames && checker->pattern != PATTERN_UNKNOWN; done += most) {
        generate_expected(checker, min_u32(most, frames - done));
    }
    segments_sync_errors(&checker->segments, advance_frames(checker, frames));
    checker->segments.falsely_locked = false;
    checker->finder.agreed = 0;
    checker->undelivered = min_u32(checker->undelivered + frames, FADE_WINDOWS * window);
    if (!checker->holding) {
        return;
    }
    checker->elapsed += frames;
    /* The synchronizer holds its lock through the first dark frames, at the true alignment. */
    if (checker->undelivered == FADE_WINDOWS * window && checker->pattern == PATTERN_PROVEN &&
        checker->delivered <= 2 * (window + NOTICE_FRAMES)) {
        accept(checker);
    } else if (checker->elapsed > checker->hold_timeout) {
        give_up(checker);
    }
}

/* Move the cursor to frames that begin at `position`. After a slip, the pattern most likely
 * continues with the nearest frame. The offset is measured from the last proven alignment, so that
 * the offsets of several false locks do not add up. */
static void align(checker_t *checker, uint64_t position) {
    const int32_t frame_slots = checker->scheme->frame_slots;
    int32_t ahead = (int32_t)(position - checker->cursor);
    int32_t frames = (ahead + checker->drift + (frame_slots / 2)) / frame_slots;
    if (ahead != frames * frame_slots) {
        reject(checker);
        checker->settling = checker->scheme->window;
        checker->finder.agreed = 0;
        checker->drift += ahead - (frames * frame_slots);
    }
    count_undelivered(checker, (uint32_t)frames);
    checker->cursor = position;
}

static void compare(checker_t *checker, const uint16_t *symbols, const uint16_t *wanted) {
    uint32_t counted = advance_frames(checker, 1);
    bool erred = false;
    checker->segments.held.frames_sent += counted;
    for (uint32_t i = 0; i < checker->scheme->frame_symbols; i++) {
        uint32_t wrong_bits = (symbols[i] & ~SYMBOL_TIE) ^ wanted[i];
        if (wrong_bits && !checker->holding) {
            begin_hold(checker);
        }
        erred |= wrong_bits != 0;
        cusum_update(&checker->cusum, wrong_bits != 0);
        if (counted) {
            segments_hold(&checker->segments, symbols[i], wrong_bits);
        }
    }
    checker->since_error += erred || checker->since_error;
}

/* Return whether the held frames may be accepted. On a clean link one false error would change the
 * result, so errors are held until no slip can explain them. On a noisy link, so long a hold would
 * lose many good frames at each slip. */
static bool alignment_confirmed(const checker_t *checker, bool clean) {
    const cusum_t *cusum = &checker->cusum;
    if (clean) {
        return cusum->thorough == 0 &&
               (checker->since_error == 0 ||
                checker->since_error > checker->scheme->window + NOTICE_FRAMES);
    }
    if (checker->pattern != PATTERN_PROVEN) {
        return cusum->thorough == 0;
    }
    /* With a quarter of all symbols wrong, a few frames misclassified make no difference. */
    const tally_t *total = &checker->segments.counters.tally;
    return cusum->quick == 0 || cusum->thorough == 0 ||
           (4 * cusum->thorough <= 3 * cusum->thorough_start &&
            4 * total->symbol_errors > total->frames_delivered * checker->scheme->frame_symbols);
}

/* Search the symbols for the pattern. Returns true if it is found at another place in the PRBS. */
static bool search_pattern(checker_t *checker, const uint16_t *symbols, const uint16_t *wanted,
                           uint32_t least_differences) {
    const search_t search = {checker->scheme, checker->order, wanted, least_differences};
    if (!prbs_state_find(&checker->finder, &search, symbols, &checker->prbs)) {
        return false;
    }
    checker->pattern = PATTERN_GUESSED;
    checker->drift = 0;
    checker->finder.agreed = 0;
    give_up(checker);
    return true;
}

static bool is_clean(const checker_t *checker) {
    const tally_t *total = &checker->segments.counters.tally;
    return total->symbol_errors <= total->frames_delivered / CLEAN_FRAMES;
}

/* Check one frame. Returns false if the pattern moved, which makes `expected` out of date. */
static bool check_frame(checker_t *checker, const uint16_t *symbols, const uint16_t *wanted) {
    const bool clean = is_clean(checker);
    compare(checker, symbols, wanted);
    if (checker->settling) {
        /* A new alignment holds for most of its window, but may begin before the slip. */
        if (checker->since_error && (clean || checker->settling == checker->scheme->window)) {
            reject(checker);
        }
        checker->settling--;
    }
    if (!checker->holding || alignment_confirmed(checker, clean)) {
        checker->segments.sync_error_run = 0;
        accept(checker);
        return true;
    }
    checker->delivered++;
    checker->searched += checker->searched < SEARCH_SYMBOLS ? checker->scheme->frame_symbols : 0U;
    if (++checker->elapsed > checker->hold_timeout) {
        give_up(checker);
    }
    if (clean || checker->pattern != PATTERN_PROVEN) {
        return !search_pattern(checker, symbols, wanted, clean ? 1 : MIMICKED_BITS + 1);
    }
    if (checker->cusum.quick >= SEARCH_CUSUM) {
        return !search_pattern(checker, symbols, wanted, MIMICKED_BITS + 1);
    }
    checker->finder.agreed = 0;
    return true;
}

/* Take the leading frames that need no hold, and return how many. On a clean link those have no
 * error and no tie. On a noisy one they include errors that right symbols follow in this batch. */
static uint32_t take_settled(checker_t *checker, const uint16_t *symbols, const uint16_t *wanted,
                             uint32_t frames) {
    segments_t *segments = &checker->segments;
    const uint32_t stride = checker->scheme->frame_symbols;
    const uint32_t count = frames * stride;
    const uint32_t same = settle_same(symbols, wanted, count);
    uint32_t settled = same;
    if (same < count && checker->counting && !is_clean(checker)) {
        settled += settle_confirmed(&checker->cusum, symbols + same, wanted + same, count - same);
    }
    if (settled < count) {
        frames = stride == 1 ? settled : settled / stride;
    }
    const uint32_t counted = advance_frames(checker, frames);
    segments->counters.tally.frames_sent += counted;
    segments->counters.tally.frames_delivered += counted;
    if (counted && same) {
        segments->symbol_error_run = 0;
    }
    if (counted * stride > same) {
        settle_tally(segments, symbols + same, wanted + same, (counted * stride) - same);
    }
    return frames;
}

/* Check a batch of frames. Returns how many were checked, which is fewer if the pattern moved. */
static uint32_t check(checker_t *checker, const uint16_t *symbols, uint32_t frames) {
    const uint32_t stride = checker->scheme->frame_symbols;
    generate_expected(checker, frames);
    uint32_t done = 0;
    while (done < frames) {
        if (!checker->holding) {
            uint32_t at = done * stride;
            done += take_settled(checker, symbols + at, expected + at, frames - done);
        }
        if (done < frames) {
            uint32_t at = done++ * stride;
            if (!check_frame(checker, symbols + at, expected + at)) {
                break;
            }
        }
    }
    return done;
}

/* With no pattern to compare it with, a frame is a sync error. */
static void check_without_pattern(checker_t *checker, const uint16_t *frame) {
    uint32_t counted = advance_frames(checker, 1);
    checker->segments.counters.frames_unverified += counted;
    segments_sync_errors(&checker->segments, counted);
    checker->searched += checker->searched < SEARCH_SYMBOLS ? checker->scheme->frame_symbols : 0U;
    (void)search_pattern(checker, frame, frame, 0);
}

void checker_feed(checker_t *checker, const sync_t *sync, const delivery_t *delivery,
                  const uint16_t *symbols) {
    segments_t *segments = &checker->segments;
    if (delivery->frames == 0) {
        bool counted = checker->counting && checker->frames_left;
        segments_follow_lock(segments, sync, delivery, counted);
        count_undelivered(checker, (uint32_t)(sync->position - checker->cursor) /
                                       checker->scheme->frame_slots);
        return;
    }
    if (delivery->position != checker->cursor) {
        align(checker, delivery->position);
    }
    checker->undelivered = 0;
    if (checker->pattern == PATTERN_PROVEN) {
        segments->sync_error_run = 0;
    }
    const uint64_t frames_left = checker->frames_left;
    for (uint32_t done = 0; done < delivery->frames;) {
        const uint16_t *next = symbols + (uint32_t)(done * checker->scheme->frame_symbols);
        if (checker->pattern == PATTERN_UNKNOWN) {
            check_without_pattern(checker, next);
            done++;
        } else {
            done += check(checker, next, delivery->frames - done);
        }
    }
    if (checker->frames_left != frames_left) {
        segments->counters.marker_errors += delivery->marker_errors;
    }
}
