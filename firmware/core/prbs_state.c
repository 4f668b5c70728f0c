#include "prbs_state.h"

#include "bits.h"

/* Random bits obey the recurrence for this long about once in 2^40 tries. The host uses the same
 * threshold. */
#define PROOF_BITS 40U

static uint32_t push(uint32_t history, uint32_t bits, uint32_t count) {
    return (history >> count) | (bits << (32 - count));
}

/* Return the history after the recurrence has produced `count` more bits. */
static uint32_t extend(uint32_t history, uint32_t order, uint32_t tap, uint32_t count) {
    for (; count > tap; count -= tap) {
        history = push(history, (history >> (32 - order)) ^ (history >> (32 - tap)), tap);
    }
    return push(history, (history >> (32 - order)) ^ (history >> (32 - tap)), count);
}

static void resume(prbs_t *prbs, const search_t *search, uint32_t history, uint32_t skipped) {
    const uint32_t order = search->order;
    prbs_start(prbs, order, extend(history, order, prbs_tap(order), order) >> (32 - order));
    for (uint16_t unused = 0; skipped; skipped--) {
        prbs_symbols(prbs, &unused, 1, search->scheme->label_bits, search->scheme->alphabet);
    }
}

bool prbs_state_find(prbs_finder_t *finder, const search_t *search, const uint16_t *frame,
                     prbs_t *prbs) {
    const scheme_message_t *scheme = search->scheme;
    const uint32_t order = search->order;
    const uint32_t tap = prbs_tap(order);
    const uint32_t width = scheme->label_bits;
    for (uint32_t i = 0; i < scheme->frame_symbols; i++) {
        uint32_t label = frame[i] & ~SYMBOL_TIE;
        uint32_t supposed = finder->supposed;
        do {
            supposed = extend(supposed, order, tap, width);
        } while (supposed >> (32 - width) >= scheme->alphabet);
        finder->received = push(finder->received, label, width);
        finder->differences = push(finder->differences, label ^ search->rival[i], width);
        if (supposed >> (32 - width) != label || supposed >> (32 - order) == 0) {
            /* Start again from the latest symbols, hoping that nothing was skipped among them. */
            finder->supposed = finder->received;
            finder->agreed = 0;
            continue;
        }
        finder->supposed = supposed;
        finder->agreed = min_u32(finder->agreed + width, PROOF_BITS);
        if (finder->agreed == PROOF_BITS &&
            count_ones(finder->differences) >= search->least_differences) {
            resume(prbs, search, supposed, scheme->frame_symbols - 1 - i);
            return true;
        }
    }
    return false;
}
