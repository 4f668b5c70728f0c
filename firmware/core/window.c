#include "window.h"

#include "bits.h"

/* sync_window.py gives the reason for each of these. */
#define LOCK_BITS 38U
#define LEAST_LEAD 2U
#define CHI_SQUARED 20U
#define LOG_FRACTION_BITS 20U

#define SHIFTS_AT_ONCE 8U
#define BYTE_LANES 0x01010101U
#define FRAMES_AT_ONCE 32U

static slot_sums_t counted;

/* While correlating, word i holds the total of slot i in its lower half and that of slot i + 1 in
 * its upper half, so that one addition serves two shifts. The first words are repeated at the
 * end. */
uint32_t window_scratch[WINDOW_SCRATCH_WORDS];

bool window_is_dark(const uint32_t *ring, uint32_t position, uint32_t slots) {
    const uint32_t words = ((position % 32) + slots + 31) / 32;
    for (uint32_t i = 0; i < words; i++) {
        if (ring[((position / 32) + i) % RX_RING_WORDS]) {
            return false;
        }
    }
    return true;
}

/* Count 32 slots of each frame, in the byte lanes of eight words. */
static void count_lit(const uint32_t *words, uint32_t frames, uint8_t *lit) {
    for (uint32_t bit = 0; bit < 8; bit += 2) {
        uint32_t even = 0;
        uint32_t odd = 0;
        for (uint32_t frame = 0; frame < frames; frame++) {
            even += (words[frame] >> bit) & BYTE_LANES;
            odd += (words[frame] >> bit >> 1) & BYTE_LANES;
        }
        for (uint32_t lane = 0; lane < 32; lane += 8) {
            lit[bit + lane] += (uint8_t)(even >> lane);
            lit[bit + lane + 1] += (uint8_t)(odd >> lane);
        }
    }
}

const slot_sums_t *window_sum(const tables_t *tables, const uint32_t *ring, uint32_t position,
                              uint32_t frames) {
    const uint32_t frame_slots = tables->scheme.frame_slots;
    for (uint32_t word = 0; word < 8 * ((frame_slots + 31) / 32); word++) {
        counted.words[word] = 0;
    }
    if (window_is_dark(ring, position, frames * frame_slots)) {
        return &counted;
    }
    uint32_t words[FRAMES_AT_ONCE];
    for (uint32_t done = 0; done < frames; done += FRAMES_AT_ONCE) {
        const uint32_t some = min_u32(frames - done, FRAMES_AT_ONCE);
        for (uint32_t first = 0; first < frame_slots; first += 32) {
            for (uint32_t frame = 0; frame < some; frame++) {
                words[frame] = ring_slots(ring, position + first + ((done + frame) * frame_slots));
            }
            count_lit(words, some, &counted.lit[first]);
        }
    }
    return &counted;
}

bool window_is_flat(const tables_t *tables, const slot_sums_t *sums, uint32_t frames) {
    const scheme_message_t *scheme = &tables->scheme;
    uint32_t least = UINT32_MAX;
    uint32_t most = 0;
    for (uint32_t slot = 0; slot < scheme->frame_slots; slot++) {
        least = min_u32(least, sums->lit[slot]);
        most = sums->lit[slot] > most ? sums->lit[slot] : most;
    }
    /* With spread = most - least, the contrast is at most spread / frames, and the lead is at most
     * spread * weights. */
    const uint32_t weights = ((uint32_t)scheme->one_weight * scheme->ones) +
                             ((SYNC_STEPS - scheme->one_weight) * scheme->zeros);
    return (most - least) * (most - least) * weights < LEAST_LEAD * SYNC_STEPS * frames;
}

static void lay_out_pairs(const uint8_t *lit, uint32_t frame_slots) {
    for (uint32_t slot = 0; slot < frame_slots; slot++) {
        window_scratch[slot] = lit[slot] | (uint32_t)lit[slot + 1 == frame_slots ? 0 : slot + 1]
                                               << 16;
    }
    for (uint32_t slot = 0; slot < SHIFTS_AT_ONCE; slot++) {
        window_scratch[frame_slots + slot] = window_scratch[slot];
    }
}

static uint32_t wrapped(uint32_t slot, uint32_t frame_slots) {
    return slot < frame_slots ? slot : slot - frame_slots;
}

/* Add up the totals under `slots` for SHIFTS_AT_ONCE shifts from `shift`, two to a word. */
static void sum_over(const uint16_t *slots, uint32_t count, uint32_t shift, uint32_t frame_slots,
                     uint32_t *sums) {
    uint32_t a = 0;
    uint32_t b = 0;
    uint32_t c = 0;
    uint32_t d = 0;
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t *row = &window_scratch[wrapped(slots[i] + shift, frame_slots)];
        a += row[0];
        b += row[2];
        c += row[4];
        d += row[6];
    }
    sums[0] = a;
    sums[1] = b;
    sums[2] = c;
    sums[3] = d;
}

static uint32_t lane(const uint32_t *sums, uint32_t index) {
    return (uint16_t)(sums[index / 2] >> (16 * (index & 1)));
}

void window_correlate(const tables_t *tables, const slot_sums_t *sums, uint32_t frames,
                      window_t *window) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint16_t *marker = tables_at(tables, scheme->marker);
    const uint32_t frame_slots = scheme->frame_slots;
    lay_out_pairs(sums->lit, frame_slots);

    *window = (window_t){.sums = sums,
                         .frames = frames,
                         .full_contrast = (int32_t)(frames * scheme->ones * scheme->zeros)};
    int32_t top = INT32_MIN;
    int32_t second = INT32_MIN;
    for (uint32_t first = 0; first < frame_slots; first += SHIFTS_AT_ONCE) {
        uint32_t ones[SHIFTS_AT_ONCE / 2];
        uint32_t zeros[SHIFTS_AT_ONCE / 2];
        sum_over(marker, scheme->ones, first, frame_slots, ones);
        sum_over(marker + scheme->ones, scheme->zeros, first, frame_slots, zeros);
        for (uint32_t i = 0; i < min_u32(SHIFTS_AT_ONCE, frame_slots - first); i++) {
            uint32_t one = lane(ones, i);
            uint32_t zero = lane(zeros, i);
            int32_t score =
                (int32_t)(scheme->one_weight * (one + zero)) - (int32_t)(SYNC_STEPS * zero);
            if (score <= top) {
                second = score > second ? score : second;
                continue;
            }
            second = top;
            top = score;
            window->best = first + i;
            window->ones = one;
            window->zeros = zero;
            window->contrast = (int32_t)(one * scheme->zeros) - (int32_t)(zero * scheme->ones);
            if (first + i == 0) {
                window->contrast_at_zero = window->contrast;
            }
        }
    }
    window->lead = (uint32_t)top - (uint32_t)second;
}

bool window_stands_out(const tables_t *tables, const window_t *window) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint64_t contrast = window->contrast > 0 ? (uint32_t)window->contrast : 0U;
    const uint32_t slots = window->frames * ((uint32_t)scheme->ones + scheme->zeros);
    const uint32_t lit = window->ones + window->zeros;
    const uint32_t spread = lit * (slots - lit);
    return contrast * window->lead >= (uint64_t)window->full_contrast * LEAST_LEAD * SYNC_STEPS &&
           contrast * contrast * slots >=
               (uint64_t)spread * (uint32_t)(CHI_SQUARED * scheme->ones * scheme->zeros);
}

/* Return whether the window looks like a marker among data, and not like periodic light. The data
 * must be dimmer than the ones, and the ones and the zeros must each be about equally bright. */
static bool has_marker_shape(const tables_t *tables, const window_t *window) {
    const scheme_message_t *scheme = &tables->scheme;
    const uint16_t *marker = tables_at(tables, scheme->marker);
    const uint32_t marker_slots = (uint32_t)scheme->ones + scheme->zeros;
    const int64_t data_slots = scheme->frame_slots - marker_slots;
    const int64_t ones = window->ones;
    const int64_t zeros = window->zeros;
    const int64_t contrast = window->contrast;
    uint32_t lit = 0;
    uint32_t squares = 0;
    for (uint32_t slot = 0; slot < scheme->frame_slots; slot++) {
        lit += window->sums->lit[slot];
    }
    for (uint32_t i = 0; i < marker_slots; i++) {
        uint32_t sum = window->sums->lit[wrapped(marker[i] + window->best, scheme->frame_slots)];
        squares += sum * sum;
    }
    const int64_t data = ((lit - ones - zeros) * scheme->zeros) - (zeros * data_slots);
    /* This is the sum of squares within the ones and within the zeros, less what noise explains. */
    const int64_t scatter =
        (window->full_contrast * (squares - ones - zeros)) -
        ((window->frames - 1) * ((ones * ones * scheme->zeros) + (zeros * zeros * scheme->ones)));
    /* A real link may distort one marker slot, so some scatter is allowed. Flicker also fits other
     * shifts, so the test is three times stricter if the lead is small. */
    const bool clear_lead = (int64_t)window->lead * 4 * scheme->ones * scheme->zeros >=
                            contrast * SYNC_STEPS * scheme->rise;
    return data * scheme->ones * SYNC_STEPS <= contrast * scheme->data_share * data_slots &&
           scatter * marker_slots * (clear_lead ? 1 : 3) <= contrast * contrast * window->frames;
}

/* Return value * log2(value) in fixed point. Each squaring of the mantissa yields one more bit. */
static int64_t times_log2(uint32_t value) {
    uint32_t result = 0;
    while (value >> result > 1) {
        result++;
    }
    uint32_t mantissa = value << (30 - result);
    for (uint32_t bit = 0; bit < LOG_FRACTION_BITS; bit++) {
        mantissa = (uint32_t)((uint64_t)mantissa * mantissa >> 30);
        const uint32_t carry = mantissa >> 31;
        result = (2 * result) + carry;
        mantissa >>= carry;
    }
    return (int64_t)value * result;
}

/* Return slots * H(lit / slots) in fixed-point bits, where H is the binary entropy. */
static int64_t entropy(uint32_t lit, uint32_t slots) {
    return times_log2(slots) - times_log2(lit) - times_log2(slots - lit);
}

bool window_locks(const tables_t *tables, const window_t *window) {
    const uint32_t all_ones = window->frames * tables->scheme.ones;
    const uint32_t all_zeros = window->frames * tables->scheme.zeros;
    return window_stands_out(tables, window) && has_marker_shape(tables, window) &&
           entropy(window->ones + window->zeros, all_ones + all_zeros) -
                   entropy(window->ones, all_ones) - entropy(window->zeros, all_zeros) >=
               (int64_t)LOCK_BITS << LOG_FRACTION_BITS;
}
