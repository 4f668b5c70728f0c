/* What the library's sources share: the scheme's tables, and the layout of a packet. */
#ifndef PPM_PRIVATE_H
#define PPM_PRIVATE_H

#include "ppm_modem.h"

/* An AVR would copy ordinary constants into its small RAM, so its tables are read from flash. */
#ifdef __AVR__
#include <avr/pgmspace.h>
#define IN_FLASH PROGMEM
#define READ_BYTE(entry) pgm_read_byte(&(entry))
#define READ_WORD(entry) pgm_read_word(&(entry))
#else
#define IN_FLASH
#define READ_BYTE(entry) (entry)
#define READ_WORD(entry) (entry)
#endif

#define HAS_RECEIVER (PPM_HAS_RECEIVER && SIZE_MAX > 0xffff)
#define CODEWORD_BYTES ((PPM_SYMBOL_SLOTS + 7) / 8)

/* The header holds the length, the version and kind, two bytes of sender, the sequence number, and
 * the length again. The payload and the CRC follow it. */
#define HEADER_BYTES 6U
#define CRC_BYTES 4U
#define PACKET_VERSION 2U

/* In these tables, slot i is bit i % 8 of byte i / 8. The first two cover a frame, and mark the
 * marker's lit slots and the slots that carry symbols. The third has a row for each symbol. */
extern const uint8_t ppm_marker_bits[] IN_FLASH;
extern const uint8_t ppm_data_bits[] IN_FLASH;
extern const uint8_t ppm_codeword_bits[] IN_FLASH;

/* The symbols that go around a packet, and the sync word of a packet with no check bytes. */
extern const uint16_t ppm_filler[] IN_FLASH;
extern const uint16_t ppm_sync_word[] IN_FLASH;

static inline bool slot_in(const uint8_t *table, size_t slot) {
    return (READ_BYTE(table[slot / 8]) >> (slot % 8)) & 1;
}

/* Return the scrambler's mask for the next byte of a body. The first mask is 0. */
static inline uint8_t next_mask(uint8_t mask) { return (uint8_t)((77U * mask) + 51U); }

/* Continue a CRC-32 over more bytes, as zlib's function does. It starts from 0. */
uint32_t ppm_crc32(uint32_t crc, const uint8_t *bytes, size_t count);

#if HAS_RECEIVER

/* A symbol is missing, or was one of several equally near codewords, or was the nearest. */
typedef enum { SYMBOL_LOST, SYMBOL_TIED, SYMBOL_CERTAIN } reliability_t;

/* Each number of check bytes has a sync word of its own. */
typedef struct {
    uint8_t checks;
    uint8_t extra_lengths; /* copies of the length that come before the header */
    uint8_t symbols;       /* in the sync word */
    uint8_t threshold;     /* how many of them must match */
    uint16_t word[PPM_LONGEST_SYNC];
} form_t;

extern const form_t ppm_forms[PPM_FORMS];

/* The reader finds packets in a stream of symbols. It returns true if this symbol completes one. */
void ppm_reader_reset(void);
bool ppm_reader_feed(uint32_t symbol, reliability_t reliability, ppm_packet_t *packet);

/* Repair a Reed-Solomon codeword in place, erasing each byte whose reliability is under `least`. A
 * word that is past repair is left wrong, so the caller must check its CRC. */
void ppm_repair(uint8_t *word, const uint8_t *reliability, reliability_t least, uint32_t size,
                uint32_t checks);

#endif
#endif
