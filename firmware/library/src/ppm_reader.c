/* The reader finds packets of format 2 in a stream of symbols, as ppmlink's own does.
 *
 * It compares the latest symbols with every sync word. A match waits for its header, whose copies
 * of the length say where the packet may end. Each of those lengths is tried when the stream gets
 * that far, and the CRC decides, so a false match never delays a later packet. */
#include "ppm_private.h"

#if HAS_RECEIVER

#include <string.h>

#define CODE_BYTES 255U
#define MOST_EXTRA_LENGTHS 6U
#define SYMBOLS_FOR(bytes) (((8U * (bytes)) + PPM_SYMBOL_BITS - 1) / PPM_SYMBOL_BITS)
#define KEPT_SYMBOLS SYMBOLS_FOR(MOST_EXTRA_LENGTHS + CODE_BYTES)
#define MATCHES 4U

typedef struct {
    const form_t *form; /* NULL if this entry is free */
    uint16_t age;       /* the symbols of the body that have come */
    uint8_t length_count;
    uint8_t lengths[MOST_EXTRA_LENGTHS + 2];
} match_t;

static struct {
    uint16_t symbols[KEPT_SYMBOLS]; /* each is shifted left by two, above its reliability */
    uint32_t head;
    match_t matches[MATCHES];
    uint32_t oldest;
} reader;

void ppm_reader_reset(void) { memset(&reader, 0, sizeof reader); }

/* Return the entry that came `back` symbols ago, where the latest is 1. */
static uint32_t recent(uint32_t back) {
    return reader.symbols[reader.head + (reader.head < back ? KEPT_SYMBOLS : 0) - back];
}

/* Unscramble the first `size` bytes of a body. A byte is as reliable as its worst symbol. */
static void read_body(const match_t *match, uint32_t size, uint8_t *bytes, uint8_t *reliability) {
    uint8_t mask = 0;
    for (uint32_t i = 0; i < size; i++, mask = next_mask(mask)) {
        bytes[i] = mask;
        reliability[i] = SYMBOL_CERTAIN;
        for (uint32_t bit = 8 * i; bit < 8 * (i + 1); bit++) {
            const uint32_t entry = recent(match->age - (bit / PPM_SYMBOL_BITS));
            bytes[i] ^= (uint8_t)(((entry >> (2 + (bit % PPM_SYMBOL_BITS))) & 1) << (bit % 8));
            reliability[i] = (uint8_t)((entry & 3) < reliability[i] ? entry & 3 : reliability[i]);
        }
    }
}

static uint32_t body_bytes(const form_t *form, uint32_t length) {
    return form->extra_lengths + HEADER_BYTES + length + CRC_BYTES + form->checks;
}

/* Note each different length that the header's copies give. */
static void read_lengths(match_t *match) {
    const uint32_t extra = match->form->extra_lengths;
    uint8_t head[MOST_EXTRA_LENGTHS + HEADER_BYTES];
    uint8_t reliability[sizeof head];
    read_body(match, extra + HEADER_BYTES, head, reliability);
    for (uint32_t copy = 0; copy < extra + 2; copy++) {
        const uint32_t at = copy <= extra ? copy : extra + HEADER_BYTES - 1;
        if (reliability[at] != SYMBOL_LOST && head[at] + match->form->checks <= PPM_MAX_PAYLOAD &&
            !memchr(match->lengths, head[at], match->length_count)) {
            match->lengths[match->length_count++] = head[at];
        }
    }
}

/* Return true if the body holds a packet of this length, after repair if it has check bytes. */
static bool try_length(const match_t *match, uint8_t length, reliability_t least,
                       ppm_packet_t *packet) {
    const form_t *form = match->form;
    const uint32_t size = body_bytes(form, length);
    uint8_t body[MOST_EXTRA_LENGTHS + CODE_BYTES];
    uint8_t reliability[sizeof body];
    read_body(match, size, body, reliability);
    uint8_t *word = body + form->extra_lengths;
    ppm_repair(word, reliability + form->extra_lengths, least, size - form->extra_lengths,
               form->checks);
    /* Any bytes that are followed by their own CRC have this CRC. */
    if (ppm_crc32(0, word, HEADER_BYTES + length + CRC_BYTES) != UINT32_C(0x2144df1c) ||
        word[1] >> 4 != PACKET_VERSION) {
        return false;
    }
    packet->kind = word[1] & 15;
    packet->sender = (uint16_t)(word[2] | word[3] << 8);
    packet->sequence = word[4];
    packet->length = length;
    memcpy(packet->payload, word + HEADER_BYTES, length);
    packet->payload[length] = 0;
    return true;
}

/* Give a match one more symbol, and return true if that completes its packet. The first attempt
 * erases the ties. A tie is often decided correctly, so the second attempt accepts them. */
static bool follow(match_t *match, ppm_packet_t *packet) {
    if (++match->age == SYMBOLS_FOR(body_bytes(match->form, 0))) {
        read_lengths(match);
    }
    for (uint32_t i = 0; i < match->length_count; i++) {
        if (match->age == SYMBOLS_FOR(body_bytes(match->form, match->lengths[i])) &&
            (try_length(match, match->lengths[i], SYMBOL_CERTAIN, packet) ||
             try_length(match, match->lengths[i], SYMBOL_TIED, packet))) {
            return true;
        }
    }
    if (match->age == KEPT_SYMBOLS) {
        match->form = NULL;
    }
    return false;
}

bool ppm_reader_feed(uint32_t symbol, reliability_t reliability, ppm_packet_t *packet) {
    reader.symbols[reader.head] = (uint16_t)(symbol << 2 | reliability);
    reader.head = reader.head + 1 == KEPT_SYMBOLS ? 0 : reader.head + 1;
    for (match_t *match = reader.matches; match != reader.matches + MATCHES; match++) {
        if (match->form && follow(match, packet)) {
            /* Packets do not overlap, so the other matches were false or damaged. */
            memset(reader.matches, 0, sizeof reader.matches);
            return true;
        }
    }
    for (const form_t *form = ppm_forms; form != ppm_forms + PPM_FORMS; form++) {
        uint32_t spare = (uint32_t)form->symbols - form->threshold + 1;
        for (uint32_t i = 0; i < form->symbols && spare; i++) {
            const uint32_t entry = recent(form->symbols - i);
            spare -= (entry & 3) == SYMBOL_LOST || entry >> 2 != form->word[i];
        }
        if (spare) {
            reader.matches[reader.oldest++ % MATCHES] = (match_t){.form = form};
        }
    }
    return false;
}

#endif
