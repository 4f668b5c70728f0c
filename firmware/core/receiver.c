#include "receiver.h"

#include <stddef.h>

#include "bits.h"
#include "board.h"
#include "copy.h"
#include "decode.h"

/* The ring is nearly lapped at this backlog. */
#define BACKLOG_BYTES (LIMIT_RX_RING_BYTES - (LIMIT_RX_RING_BYTES / 8U))
/* A batch may take this many synchronizer steps that deliver nothing, since each can be slow. */
#define MOST_EMPTY_STEPS 4U

static uint32_t chunks[LIMIT_BATCH_SYMBOLS];
static uint16_t symbols[LIMIT_BATCH_SYMBOLS];

static bool decodes(const receiver_t *receiver) {
    return receiver->mode == RX_MODE_FRAMES || receiver->mode == RX_MODE_COUNTERS;
}

/* Return the frames in a batch. They must fit the buffers and one message, and must not keep the
 * sender waiting for long. */
static uint32_t batch_frames(const tables_t *tables, uint32_t mode) {
    const scheme_message_t *scheme = &tables->scheme;
    uint32_t batch = LIMIT_BATCH_SYMBOLS / tables->symbol_chunks;
    if (mode == RX_MODE_FRAMES) {
        batch = min_u32(batch, 8U * LIMIT_DATA_BYTES / (scheme->label_bits + 1U));
    }
    if (scheme->method == METHOD_SEARCH) {
        batch = min_u32(batch, LIMIT_SEARCH_WORDS / (scheme->alphabet * tables->symbol_chunks));
    }
    return batch > scheme->frame_symbols ? batch / scheme->frame_symbols : 1;
}

void receiver_start(receiver_t *receiver, const tables_t *tables, const start_message_t *start) {
    *receiver = (receiver_t){.tables = tables, .mode = start->rx_mode};
    if (decodes(receiver)) {
        receiver->batch_frames = batch_frames(tables, start->rx_mode);
    }
    if (start->rx_mode == RX_MODE_COUNTERS) {
        checker_start(&receiver->checker, &tables->scheme, start);
    }
}

void receiver_skip(receiver_t *receiver, uint64_t spoiled_end_slot) {
    const uint64_t written_bytes = board_rx_bytes() & ~UINT64_C(3);
    const uint64_t position = 8 * written_bytes;
    /* Even if all has been read, the next samples' position must jump, to show the loss. */
    receiver->read_bytes = written_bytes + 4;
    receiver->sync = (sync_t){.position = position};
    receiver->sequence++;
    if (receiver->mode == RX_MODE_COUNTERS) {
        checker_resume(&receiver->checker, position,
                       spoiled_end_slot > position ? (uint32_t)(spoiled_end_slot - position) : 0);
    }
}

/* Return true, and skip to the newest data, if unread data is about to be overwritten. Callers
 * check again after reading, since the hardware goes on writing meanwhile. */
static bool lapped(receiver_t *receiver, uint64_t read_bytes, uint64_t written_bytes) {
    if (written_bytes <= read_bytes + BACKLOG_BYTES) {
        return false;
    }
    receiver->overruns += decodes(receiver);
    receiver_skip(receiver, 0);
    return true;
}

static bool send_samples(receiver_t *receiver, port_t *port, bool flush) {
    uint64_t written = board_rx_bytes();
    if (lapped(receiver, receiver->read_bytes, written)) {
        return true;
    }
    uint32_t waiting = (uint32_t)(written - receiver->read_bytes) & ~3U;
    if (written < receiver->read_bytes + 4 || (waiting < LIMIT_DATA_BYTES && !flush)) {
        return false;
    }
    uint32_t index = (uint32_t)receiver->read_bytes % LIMIT_RX_RING_BYTES;
    uint32_t count = min_u32(min_u32(waiting, LIMIT_DATA_BYTES), LIMIT_RX_RING_BYTES - index);
    samples_message_t *message = &wire_body()->samples;
    message->position = receiver->read_bytes;
    copy_bytes(message->data, (const uint8_t *)board_rx_ring + index, count);
    if (!lapped(receiver, receiver->read_bytes, board_rx_bytes())) {
        wire_send(port, KIND_SAMPLES, 0, offsetof(samples_message_t, data) + count);
        receiver->read_bytes += count;
    }
    return true;
}

static void send_frames(receiver_t *receiver, port_t *port, const delivery_t *delivery) {
    const scheme_message_t *scheme = &receiver->tables->scheme;
    const uint32_t label_bits = scheme->label_bits;
    const uint32_t count = delivery->frames * scheme->frame_symbols;
    frames_message_t *message = &wire_body()->frames;
    message->position = delivery->position;
    message->sequence = receiver->sequence++;
    message->count = delivery->frames;
    uint8_t *to = message->data;
    uint32_t bits = 0;
    uint32_t have = 0;
    for (uint32_t i = 0; i < count; i++) {
        uint32_t tie = symbols[i] / SYMBOL_TIE;
        bits |= ((symbols[i] & low_mask(label_bits)) | (tie << label_bits)) << have;
        for (have += label_bits + 1; have >= 8; have -= 8, bits >>= 8) {
            *to++ = (uint8_t)bits;
        }
    }
    if (have) {
        *to++ = (uint8_t)bits;
    }
    wire_send(port, KIND_FRAMES, 0, (uint32_t)(to - (uint8_t *)message));
}

/* A batch is a span of frames, perhaps followed by a step that moved or changed the lock. Noise
 * makes the synchronizer's steps short, so they are joined: decoding and checking cost less in long
 * batches. */
typedef struct {
    delivery_t frames;
    delivery_t change;
    bool changed;
} batch_t;

/* Returns false if nothing can be done until more slots arrive. */
static bool synchronize(receiver_t *receiver, uint32_t end_slot, uint32_t most, batch_t *batch) {
    const tables_t *tables = receiver->tables;
    const uint32_t frame_chunks = tables->scheme.frame_symbols * tables->symbol_chunks;
    sync_t *sync = &receiver->sync;
    delivery_t *step = &batch->change;
    batch->frames = (delivery_t){.position = sync->position};
    batch->changed = false;
    uint32_t empty_steps = 0;
    while (batch->frames.frames < most && empty_steps < MOST_EMPTY_STEPS && !batch->changed) {
        const uint32_t done = batch->frames.frames;
        const bool was_locked = sync->locked;
        if (!sync_step(sync, tables, board_rx_ring, end_slot - (uint32_t)sync->position,
                       chunks + (uint32_t)(done * frame_chunks), most - done, step)) {
            break;
        }
        batch->frames.frames += step->frames;
        batch->frames.marker_errors += step->marker_errors;
        if (step->frames == 0) {
            empty_steps++;
            batch->changed = !was_locked || step->lock_lost || sync->position != step->position;
        }
    }
    return batch->frames.frames || empty_steps;
}

/* The receiver's loop. Its cycle budget for each frame of a pattern test, as emulated:
 *   gathering   38 for each piece, and 1.2 for each slot
 *   decoding    17 for each symbol by table, or 30 and 42 a chunk for each codeword searched
 *   checking    24 for each symbol; with errors 30 more, and 60 for each wrong symbol
 * device/capacity.py sets `max` by these. At worst every frame is held, and the pattern sought:
 * about 600 a symbol. Without a lock, hunting takes the place of all three: 1 for each slot in
 * darkness, and about 20 in pure noise. A backlog that these leave ends in a counted overrun. */
static bool decode_batch(receiver_t *receiver, port_t *port, bool flush) {
    const tables_t *tables = receiver->tables;
    uint64_t read_bytes = receiver->sync.position / 8;
    uint64_t written = board_rx_bytes();
    if (lapped(receiver, read_bytes, written)) {
        return true;
    }
    uint32_t available = (uint32_t)((8 * written) - receiver->sync.position);
    uint32_t batch_slots = receiver->batch_frames * tables->scheme.frame_slots;
    flush |= receiver->flushing;
    receiver->flushing = false;
    if (!flush && available < min_u32(batch_slots, LIMIT_RX_RING_BYTES)) {
        return false;
    }
    uint32_t frames = receiver->batch_frames;
    if (receiver->mode == RX_MODE_COUNTERS) {
        frames = checker_batch(&receiver->checker, frames);
    }
    batch_t batch;
    if (!synchronize(receiver, (uint32_t)(8 * written), frames, &batch)) {
        return false;
    }
    if (lapped(receiver, read_bytes, board_rx_bytes())) {
        return true;
    }
    /* A step can be as short as one skipped frame, so a flush may take many. */
    receiver->flushing =
        flush && receiver->sync.position + tables->scheme.frame_slots <= 8 * written;
    decode(tables, chunks, symbols, batch.frames.frames * tables->scheme.frame_symbols);
    const bool counts = receiver->mode == RX_MODE_COUNTERS;
    if (batch.frames.frames && counts) {
        checker_feed(&receiver->checker, &receiver->sync, &batch.frames, symbols);
    } else if (batch.frames.frames) {
        send_frames(receiver, port, &batch.frames);
    }
    if (batch.changed && counts) {
        checker_feed(&receiver->checker, &receiver->sync, &batch.change, symbols);
    }
    return true;
}

bool receiver_step(receiver_t *receiver, port_t *port, uint32_t reserve, bool flush) {
    if (receiver->mode == RX_MODE_OFF ||
        (receiver->mode != RX_MODE_COUNTERS &&
         fifo_room(port->out) < reserve + WIRE_BYTES(sizeof(message_t)))) {
        return false;
    }
    return decodes(receiver) ? decode_batch(receiver, port, flush)
                             : send_samples(receiver, port, flush);
}
