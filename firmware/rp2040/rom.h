/* Services of the boot ROM. */
#ifndef PPMLINK_ROM_H
#define PPMLINK_ROM_H

#include <stdint.h>

/* Read the flash chip's unique ID into LIMIT_ID_BYTES, with zeros after a short one. Afterwards
 * flash can be read as memory again, at a clock that every chip allows. */
void rom_read_board_id(uint8_t *id);

/* Restart as the RPI-RP2 drive. */
_Noreturn void rom_enter_bootsel(void);

#endif
