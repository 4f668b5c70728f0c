#include "usb_descriptors.h"

#include <stddef.h>

#include "protocol.h"
#include "usb_endpoint.h"

/* Raspberry Pi's pair for a plain CDC serial port; its users tell products apart by strings. */
#define VENDOR 0x2e8a
#define PRODUCT 0x000a
/* Windows shows programs the serial number but not the product, so the name is in both.
 * picotool reads the serial number as hexadecimal, up to the first other letter, and compares it
 * with the flash chip's 8-byte ID. So those bytes come first, and any more follow the name. */
#define SERIAL_NAME "PPMLINK"

#define WORD(value) ((value) & 0xff), ((value) >> 8)
#define CONFIGURATION_BYTES 84
#define US_ENGLISH 0x0409

enum { DEVICE = 1, CONFIGURATION = 2, STRING = 3, INTERFACE = 4, ENDPOINT = 5 };
enum { ASSOCIATION = 11, CLASS_INTERFACE = 0x24 };
enum { CLASS_CDC = 2, SUBCLASS_ACM = 2, CLASS_DATA = 10, BULK = 2, INTERRUPT = 3 };
enum { CLASS_VENDOR = 0xff, PROTOCOL_RESET = 1 };
enum { LANGUAGES, NAME, SERIAL };

/* clang-format off */
static const uint8_t device[] = {
    18, DEVICE, WORD(0x0200),
    0xef, 2, 1,                           /* functions are grouped by association descriptors */
    USB_PACKET_BYTES, WORD(VENDOR), WORD(PRODUCT), WORD(0x0100),
    NAME, NAME, SERIAL, 1,
};

static const uint8_t configuration[] = {
    9, CONFIGURATION, WORD(CONFIGURATION_BYTES), USB_INTERFACES, USB_CONFIGURATION, 0,
    0x80, 125,                            /* powered by the bus, 250 mA */
    8, ASSOCIATION, 0, USB_SERIAL_INTERFACES, CLASS_CDC, SUBCLASS_ACM, 0, 0,

    9, INTERFACE, 0, 0, 1, CLASS_CDC, SUBCLASS_ACM, 0, 0,
    5, CLASS_INTERFACE, 0, WORD(0x0120),  /* header: CDC 1.20 */
    5, CLASS_INTERFACE, 1, 0, 1,          /* call management: none */
    4, CLASS_INTERFACE, 2, 6,             /* ACM: line coding and break */
    5, CLASS_INTERFACE, 6, 0, 1,          /* union: interface 0 controls 1 */
    7, ENDPOINT, USB_NOTIFY_ADDRESS, INTERRUPT, WORD(8), 16,

    9, INTERFACE, 1, 0, 2, CLASS_DATA, 0, 0, 0,
    7, ENDPOINT, USB_OUT_ADDRESS, BULK, WORD(USB_PACKET_BYTES), 0,
    7, ENDPOINT, USB_IN_ADDRESS, BULK, WORD(USB_PACKET_BYTES), 0,

    9, INTERFACE, USB_RESET_INTERFACE, 0, 0, CLASS_VENDOR, 0, PROTOCOL_RESET, 0,
};
/* clang-format on */

_Static_assert(sizeof configuration == CONFIGURATION_BYTES, "wTotalLength is wrong");

static const uint8_t languages[] = {4, STRING, WORD(US_ENGLISH)};
static char serial[sizeof SERIAL_NAME + (2 * LIMIT_ID_BYTES)];

void usb_descriptors_init(const uint8_t *board_id) {
    static const char digits[] = "0123456789ABCDEF";
    char *to = serial;
    int count = LIMIT_SHORT_ID_BYTES;
    for (int i = count; i < LIMIT_ID_BYTES; i++) {
        count = board_id[i] ? LIMIT_ID_BYTES : count;
    }
    for (int i = 0; i < count; i++) {
        *to++ = digits[board_id[i] / 16];
        *to++ = digits[board_id[i] % 16];
        if (i == LIMIT_SHORT_ID_BYTES - 1) {
            __builtin_memcpy(to, SERIAL_NAME, sizeof SERIAL_NAME - 1);
            to += sizeof SERIAL_NAME - 1;
        }
    }
}

static const uint8_t *string(const char *text) {
    static uint8_t descriptor[2 * sizeof serial];
    uint8_t length = 2;
    for (; *text; text++) {
        descriptor[length++] = (uint8_t)*text;
        descriptor[length++] = 0;
    }
    descriptor[0] = length;
    descriptor[1] = STRING;
    return descriptor;
}

const uint8_t *usb_descriptor(uint32_t value, uint32_t *length) {
    const uint8_t *descriptor = NULL;
    switch (value) {
    case CONFIGURATION << 8:
        *length = sizeof configuration;
        return configuration;
    case DEVICE << 8:
        descriptor = device;
        break;
    case STRING << 8 | LANGUAGES:
        descriptor = languages;
        break;
    case STRING << 8 | NAME:
        descriptor = string("ppmlink");
        break;
    case STRING << 8 | SERIAL:
        descriptor = string(serial);
        break;
    default:
        return NULL;
    }
    *length = descriptor[0];
    return descriptor;
}
