/* The sender makes each slot when it is asked for one, so it needs no buffer. A burst is two frames
 * of filler, the sync word, the scrambled body, and filler to the end of two more whole frames.
 * Frames are counted through the darkness too, so a receiver's alignment holds between bursts. */
#include "ppm_private.h"

#define LEAD_SYMBOLS (PPM_LEAD_FRAMES * PPM_SYMBOLS_PER_FRAME)

typedef enum { IDLE, WAITING, LEAD, SYNC, BODY, TAIL } stage_t;

/* ppm_send writes these only while the stage is IDLE, and the interrupt reads them only while it is
 * not. They are volatile so that the compiler keeps the writes in that order. */
static volatile uint8_t stage;
static volatile uint8_t envelope[HEADER_BYTES + CRC_BYTES];
static const uint8_t *volatile message;

static uint16_t sender_name;
static uint8_t sequence;

static struct {
    size_t frame_slot;
    size_t symbol_slot;
    size_t done; /* the symbols of this stage that have been sent, or the bytes of the body */
    size_t tail_symbols;
    size_t frame_symbol;
    const uint8_t *codeword;
    uint32_t bits; /* bits of the body that no symbol has taken yet */
    uint8_t bit_count;
    uint8_t mask;
} tx;

uint32_t ppm_crc32(uint32_t crc, const uint8_t *bytes, size_t count) {
    crc = ~crc;
    while (count--) {
        crc ^= *bytes++;
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = (crc >> 1) ^ ((crc & 1) ? UINT32_C(0xedb88320) : 0);
        }
    }
    return ~crc;
}

void ppm_send_as(uint16_t sender) { sender_name = sender; }

bool ppm_sending(void) { return stage != IDLE; }

bool ppm_send(const void *payload, size_t length) {
    if (stage != IDLE || length > PPM_MAX_PAYLOAD) {
        return false;
    }
    const uint8_t header[HEADER_BYTES] = {(uint8_t)length,      PACKET_VERSION << 4,
                                          (uint8_t)sender_name, (uint8_t)(sender_name >> 8),
                                          sequence++,           (uint8_t)length};
    uint32_t crc = ppm_crc32(ppm_crc32(0, header, HEADER_BYTES), (const uint8_t *)payload, length);
    for (uint8_t i = 0; i < HEADER_BYTES; i++) {
        envelope[i] = header[i];
    }
    for (uint8_t i = 0; i < CRC_BYTES; i++, crc >>= 8) {
        envelope[HEADER_BYTES + i] = (uint8_t)crc;
    }
    message = (const uint8_t *)payload;
    stage = WAITING;
    return true;
}

static void enter(stage_t next) {
    stage = (uint8_t)next;
    tx.done = 0;
}

/* Return the body's next bits as a symbol, lowest bit first. The last is padded with zeros. */
static uint16_t body_symbol(void) {
    const size_t length = envelope[0];
    const size_t size = HEADER_BYTES + length + CRC_BYTES;
    for (; tx.bit_count < PPM_SYMBOL_BITS && tx.done < size; tx.done++) {
        const uint8_t byte = tx.done < HEADER_BYTES            ? envelope[tx.done]
                             : tx.done < HEADER_BYTES + length ? message[tx.done - HEADER_BYTES]
                                                               : envelope[tx.done - length];
        tx.bits |= (uint32_t)(byte ^ tx.mask) << tx.bit_count;
        tx.bit_count = (uint8_t)(tx.bit_count + 8);
        tx.mask = next_mask(tx.mask);
    }
    const uint16_t symbol = (uint16_t)(tx.bits & ((UINT32_C(1) << PPM_SYMBOL_BITS) - 1));
    tx.bits >>= PPM_SYMBOL_BITS;
    if (tx.done == size && tx.bit_count <= PPM_SYMBOL_BITS) {
        tx.bit_count = tx.mask = 0;
        tx.tail_symbols = LEAD_SYMBOLS + PPM_SYMBOLS_PER_FRAME - 1 - tx.frame_symbol;
        enter(TAIL);
    } else {
        tx.bit_count = (uint8_t)(tx.bit_count - PPM_SYMBOL_BITS);
    }
    return symbol;
}

static uint16_t next_symbol(void) {
    if (stage == LEAD && tx.done == LEAD_SYMBOLS) {
        enter(SYNC);
    } else if (stage == SYNC && tx.done == PPM_SYNC_SYMBOLS) {
        enter(BODY);
    }
    if (stage == BODY) {
        return body_symbol();
    }
    const uint16_t *symbols = stage == SYNC ? ppm_sync_word : ppm_filler;
    return READ_WORD(symbols[tx.done++]);
}

static bool data_slot(void) {
    if (tx.symbol_slot == 0) {
        tx.codeword = &ppm_codeword_bits[(size_t)next_symbol() * CODEWORD_BYTES];
        tx.frame_symbol++;
    }
    const bool lit = slot_in(tx.codeword, tx.symbol_slot);
    if (++tx.symbol_slot == PPM_SYMBOL_SLOTS) {
        tx.symbol_slot = 0;
    }
    return lit;
}

bool ppm_send_slot(void) {
    if (stage == WAITING && tx.frame_slot == 0) {
        enter(LEAD);
    }
    bool lit = false;
    if (stage >= LEAD) {
        lit = slot_in(ppm_data_bits, tx.frame_slot) ? data_slot()
                                                    : slot_in(ppm_marker_bits, tx.frame_slot);
    }
    if (++tx.frame_slot == PPM_FRAME_SLOTS) {
        tx.frame_slot = tx.frame_symbol = 0;
        if (stage == TAIL && tx.done == tx.tail_symbols) {
            enter(IDLE);
        }
    }
    return lit;
}

bool ppm_send_carrier(uint32_t slot_rate_hz, uint32_t carrier_hz) {
    /* Each call is slot_rate_hz / (2 * carrier_hz) of a slot. The remainder is carried over, so the
     * slot rate is exact even if a slot is not a whole number of cycles. */
    static uint32_t phase;
    static bool lit;
    static bool high;
    phase += slot_rate_hz;
    if (phase >= 2 * carrier_hz) {
        phase -= 2 * carrier_hz;
        lit = ppm_send_slot();
    }
    high = lit && !high;
    return high;
}
