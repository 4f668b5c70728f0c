/* Flash holds the boot stages and a copy of the image; the image runs in SRAM. */
MEMORY {
    FLASH (rx) : ORIGIN = 0x10000000, LENGTH = 2048K
    SRAM (rwx) : ORIGIN = 0x20000000, LENGTH = 256K
    STACK (rw) : ORIGIN = 0x20040000, LENGTH = 8K
}

ENTRY(reset)

SECTIONS {
    .boot2 : { KEEP(*(.boot2)) } > FLASH
    ASSERT(SIZEOF(.boot2) <= 252, "boot2 leaves no room for its CRC")

    .flash ORIGIN(FLASH) + 256 : {
        KEEP(*(.flash_vectors))
        *(.flash_text)
        . = ALIGN(8);
    } > FLASH

    /* First, because DMA rings must be aligned to their size. */
    .rings (NOLOAD) : { *(SORT_BY_ALIGNMENT(.bss.ring*)) } > SRAM

    image_in_flash = ADDR(.flash) + SIZEOF(.flash);
    .image : AT(image_in_flash) ALIGN(8) {
        image_start = .;
        *(.text*) *(.rodata*) *(.data*)
        . = ALIGN(8);
        image_end = .;
    } > SRAM

    /* The host puts a beacon's settings in the image's last sector. The plain image holds that
     * sector too, with no settings, because the boot ROM erases only the sectors that it writes. */
    stored_beacon = ALIGN(image_in_flash + SIZEOF(.image), 4096);
    .beacon stored_beacon : AT(stored_beacon) { LONG(0) } > FLASH

    .zeroed (NOLOAD) : ALIGN(256) {
        zeroed_start = .;
        *(SORT_BY_ALIGNMENT(.bss*)) *(COMMON)
        . = ALIGN(4);
        zeroed_end = .;
    } > SRAM

    stack_bottom = ORIGIN(STACK);
    stack_top = ORIGIN(STACK) + LENGTH(STACK);

    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}
