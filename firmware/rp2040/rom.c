#include "rom.h"

#include "chip.h"
#include "protocol.h"

/* 16-bit pointers near the start of the ROM. */
#define ROM_FUNCTION_TABLE 0x14U
#define ROM_TABLE_LOOKUP 0x18U

#define FLASH_READ_UNIQUE_ID 0x4bU
#define FLASH_DUMMY_BYTES 4
#define FLASH_PULLS (PADS_QSPI_GPIO_QSPI_SD1_PUE | PADS_QSPI_GPIO_QSPI_SD1_PDE)

typedef void (*rom_function_t)(uint32_t, uint32_t);
typedef rom_function_t (*rom_lookup_t)(uint32_t table, uint32_t code);

static uint32_t rom_pointer(uint32_t address) { return *(volatile uint16_t *)at_address(address); }

/* Call a function by its two-letter name. Those that take no arguments ignore the zeros. */
static void rom_call(uint8_t first, uint8_t second) {
    /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
    rom_lookup_t lookup = (rom_lookup_t)rom_pointer(ROM_TABLE_LOOKUP);
    lookup(rom_pointer(ROM_FUNCTION_TABLE), first | (uint32_t)second << 8)(0, 0);
}

/* The SSI would release the chip between bytes, so hold it by hand. */
static void force_chip_select(uint32_t level) {
    uint32_t others =
        reg_read(IO_QSPI_GPIO_QSPI_SS_CTRL) & ~IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER(UINT32_MAX);
    reg_write(IO_QSPI_GPIO_QSPI_SS_CTRL, others | IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER(level));
    (void)reg_read(IO_QSPI_GPIO_QSPI_SS_CTRL); /* the write has landed before the next byte */
}

static uint8_t exchange(uint32_t byte) {
    reg_write(SSI_DR0, byte);
    reg_await(SSI_SR, SSI_SR_RFNE);
    return (uint8_t)reg_read(SSI_DR0);
}

static void read_id(uint8_t *id, uint32_t pad) {
    reg_write(PADS_QSPI_GPIO_QSPI_SD1, pad);
    force_chip_select(IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_LOW);
    exchange(FLASH_READ_UNIQUE_ID);
    for (int i = 0; i < FLASH_DUMMY_BYTES; i++) {
        exchange(0);
    }
    for (int i = 0; i < LIMIT_ID_BYTES; i++) {
        id[i] = exchange(0);
    }
    force_chip_select(IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_HIGH);
}

static bool same(const uint8_t *one, const uint8_t *other, uint32_t count) {
    while (count && one[count - 1] == other[count - 1]) {
        count--;
    }
    return count == 0;
}

/* Most chips have 8 bytes of ID, and say nothing of what follows: a level, the ID again, or an
 * undriven line. So it is read against either pull, and only what the chip drives is kept. */
void rom_read_board_id(uint8_t *id) {
    const uint32_t half = LIMIT_SHORT_ID_BYTES;
    uint8_t again[LIMIT_ID_BYTES];
    rom_call('I', 'F'); /* connect the flash pins */
    rom_call('E', 'X'); /* leave execute-in-place for plain SPI */
    uint32_t pad = reg_read(PADS_QSPI_GPIO_QSPI_SD1);
    read_id(id, (pad & ~FLASH_PULLS) | PADS_QSPI_GPIO_QSPI_SD1_PUE);
    read_id(again, (pad & ~FLASH_PULLS) | PADS_QSPI_GPIO_QSPI_SD1_PDE);
    reg_write(PADS_QSPI_GPIO_QSPI_SD1, pad);
    rom_call('F', 'C'); /* flush the cache, which also releases chip select */
    rom_call('C', 'X'); /* return to the 03h read, with the divider of 6 that EX set: 33 MHz */

    const uint8_t *rest = id + half;
    bool level = same(rest, rest + 1, half - 1);
    uint32_t kept = LIMIT_ID_BYTES;
    if (!same(id, again, half)) {
        kept = 0;
    } else if (level || same(rest, id, half) || !same(rest, again + half, half)) {
        kept = half;
    }
    while (kept < LIMIT_ID_BYTES) {
        id[kept++] = 0;
    }
}

void rom_enter_bootsel(void) {
    rom_call('U', 'B');
    __builtin_trap();
}
