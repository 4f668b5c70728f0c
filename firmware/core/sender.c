#include "sender.h"

#include "bits.h"
#include "board.h"

/* The main loop comes round at least once a millisecond. */
#define LEAD_MS 8U
/* The PIO takes this many words the moment it starts, and they must be there. */
#define PREFETCH_WORDS 8U
/* After that it takes one at a time, and this margin is enough. Dark frames that wait in the ring
 * delay the next packet, by 21 ms a word through an infrared remote's receiver. */
#define RUNNING_WORDS 2U

void sender_start(sender_t *sender, const tables_t *tables, const start_message_t *start,
                  fifo_t *queue) {
    uint32_t word_cycles = 32U * start->slot_cycles * start->divider;
    uint32_t frame_words = (tables->scheme.frame_slots / 32U) + 2;
    uint32_t timed_words = LEAD_MS * (LIMIT_CLOCK_HZ / 1000U) / word_cycles;
    uint32_t low_words = min_u32(timed_words / 2, TX_RING_WORDS / 2) + PREFETCH_WORDS;
    *sender = (sender_t){
        .tables = tables,
        .start = *start,
        .writer.ring = board_tx_ring,
        .queue = queue,
        .lead_words = min_u32(2 * (low_words + frame_words), TX_RING_WORDS - 1),
        .low_words = low_words,
        .frames_to_injection = start->inject_first,
    };
    if (start->tx_mode == TX_MODE_PATTERN) {
        prbs_start(&sender->prbs, start->prbs_order, start->prbs_state);
    }
}

static int32_t words_ahead(const sender_t *sender, uint64_t taken_words) {
    return (int32_t)(sender->writer.words - (uint32_t)taken_words);
}

static uint64_t end_slot(const sender_t *sender, uint64_t taken_words) {
    return (32 * (taken_words + (uint32_t)words_ahead(sender, taken_words))) + sender->writer.fill;
}

void sender_condemn(sender_t *sender, uint64_t taken_words) {
    sender->fault_end_slot = end_slot(sender, taken_words);
}

bool sender_recover(sender_t *sender, uint64_t taken_words) {
    if (words_ahead(sender, taken_words) > 0) {
        return false;
    }
    sender->writer = (slot_writer_t){.ring = board_tx_ring, .words = (uint32_t)taken_words};
    modulate_dark(&sender->writer, 32 * sender->low_words);
    sender->fault_end_slot = end_slot(sender, taken_words);
    return true;
}

static void unpack(sender_t *sender, uint16_t *symbols, uint32_t count) {
    const uint32_t label_bits = sender->tables->scheme.label_bits;
    const fifo_t *queue = sender->queue;
    uint32_t tail = queue->tail;
    uint32_t bits = sender->spare_bits;
    uint32_t have = sender->spare_count;
    for (uint32_t i = 0; i < count; i++) {
        for (; have < label_bits; have += 8) {
            bits |= (uint32_t)queue->bytes[tail++ & queue->mask] << have;
        }
        symbols[i] = (uint16_t)(bits & low_mask(label_bits));
        bits >>= label_bits;
        have -= label_bits;
    }
    fifo_discard(sender->queue, tail - queue->tail);
    sender->spare_bits = bits;
    sender->spare_count = have;
}

static void send_with_fault(sender_t *sender, uint16_t *symbols) {
    const scheme_message_t *scheme = &sender->tables->scheme;
    if (sender->start.inject == INJECT_SYMBOL) {
        symbols[0] = symbols[0] ? symbols[0] - 1 : 1;
    } else if (sender->start.inject == INJECT_SLIP) {
        modulate_dark(&sender->writer, 1);
    }
    modulate(&sender->writer, sender->tables, symbols, 1);
    if (sender->start.inject == INJECT_SLOT) {
        modulate_invert(&sender->writer, (uint32_t)scheme->frame_slots - sender->start.inject_slot);
    }
    sender->start.inject_count--;
    sender->frames_to_injection = sender->start.inject_every - 1;
}

static void send(sender_t *sender, uint32_t frames) {
    const scheme_message_t *scheme = &sender->tables->scheme;
    uint16_t symbols[LIMIT_BATCH_SYMBOLS];
    bool injecting = sender->start.inject != INJECT_NONE && sender->start.inject_count;
    bool now = injecting && sender->frames_to_injection == 0;
    if (injecting) {
        frames = now ? 1 : min_u32(frames, sender->frames_to_injection);
    }
    if (sender->start.tx_mode == TX_MODE_PATTERN) {
        prbs_symbols(&sender->prbs, symbols, frames * scheme->frame_symbols, scheme->label_bits,
                     scheme->alphabet);
    } else {
        unpack(sender, symbols, frames * scheme->frame_symbols);
    }
    if (now) {
        send_with_fault(sender, symbols);
    } else {
        modulate(&sender->writer, sender->tables, symbols, frames);
        sender->frames_to_injection -= frames;
    }
}

bool sender_step(sender_t *sender, uint64_t taken_words) {
    const scheme_message_t *scheme = &sender->tables->scheme;
    uint32_t ahead = (uint32_t)words_ahead(sender, taken_words);
    /* Waiting for an eighth of the lead keeps the batches long, and so cheap. */
    if (ahead >= sender->lead_words - (sender->lead_words / 8)) {
        return false;
    }
    /* One word is held back for the writer's partial word and a slipped slot. */
    uint32_t frames = min_u32(32 * (sender->lead_words - ahead - 1) / scheme->frame_slots,
                              LIMIT_BATCH_SYMBOLS / scheme->frame_symbols);
    if (sender->start.tx_mode == TX_MODE_STREAM) {
        uint32_t queued_bits = (8 * fifo_count(sender->queue)) + sender->spare_count;
        frames = min_u32(frames, queued_bits / scheme->label_bits / scheme->frame_symbols);
    }
    if (frames) {
        send(sender, frames);
        sender->data_end_slot = end_slot(sender, taken_words);
        return true;
    }
    uint32_t low_words = sender->low_words - (taken_words ? PREFETCH_WORDS - RUNNING_WORDS : 0);
    if (ahead < low_words) {
        /* Whole frames, so that the receiver's alignment still holds afterwards. */
        uint32_t missing_slots = (32 * (low_words - ahead)) - sender->writer.fill;
        uint32_t filler = ((missing_slots - 1) / scheme->frame_slots) + 1;
        modulate_dark(&sender->writer, filler * scheme->frame_slots);
        sender->fault_end_slot = end_slot(sender, taken_words);
        return true;
    }
    return false;
}
