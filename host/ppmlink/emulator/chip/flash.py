"""The flash chip and the SSI that reads it. rp2040py reads flash whatever the settings are."""

from rp2040py.peripherals.ssi import RPSSI

from ppmlink.emulator.chip.block import ChipInterface

_CTRLR0, _CTRLR1, _SSIENR, _BAUDR, _SPI_CTRLR0 = 0x00, 0x04, 0x08, 0x14, 0xF4
_EEPROM_READ = 3 << 8
_SETTINGS = (_CTRLR0, _CTRLR1, _SPI_CTRLR0)
_WORDS = 31 << 16 | _EEPROM_READ  # 32-bit frames, one at a time
_QUAD = 2 << 21
_QUAD_ADDRESS = 4 << 11 | 8 << 2  # 24 bits and 8 mode bits, then 4 idle clocks
# The settings of each read that the chip answers, and its fastest clock in MHz.
_READS: dict[tuple[int, ...], int] = {
    (_WORDS, 0, 0x03 << 24 | 2 << 8 | 6 << 2): 50,  # 03h and a 24-bit address, on one line
    (_WORDS | _QUAD, 0, 2 << 8 | _QUAD_ADDRESS | 1): 133,  # EBh on one line, the rest on four
    (_WORDS | _QUAD, 0, 0xA0 << 24 | _QUAD_ADDRESS | 2): 133,  # EBh continued, with no command
}
_CHIP_SELECT, _OUTOVER = 1, 3 << 8
_READ_UNIQUE_ID = 0x4B
_BYTES_BEFORE_ID = 5
_DATA_IN_PAD, _PULL_DOWN = 2, 1 << 2


class Flash(RPSSI):
    """A flash chip with a unique ID, whose code runs in place through the plain or quad read."""

    def __init__(self, chip: ChipInterface, unique_id: bytes) -> None:
        super().__init__(chip.mcu, "SSI")
        self._chip, self.unique_id = chip, unique_id
        self._fastest_mhz = 0  # of the read that is set up, if one is

    def reset(self) -> None:
        super().reset()
        self._fastest_mhz = 0

    def why_offline(self) -> str | None:
        """Return the reason that flash cannot be read as memory, or None if it can."""
        if not self._fastest_mhz:
            return "the SSI is not set up to execute in place"
        if self._chip.mcu.qspi[_CHIP_SELECT].ctrl & _OUTOVER:
            return "its chip select is forced"
        if self._chip.clocks.system_hz / self._baudr > self._fastest_mhz * 1e6:
            return f"its clock exceeds {self._fastest_mhz} MHz"
        return self._chip.resets.objection("IO_QSPI") or self._chip.resets.objection("PADS_QSPI")

    def write_uint32(self, offset: int, value: int) -> None:
        if self._ssienr and (offset in _SETTINGS or offset == _BAUDR):
            self._chip.object_to("the SSI was configured while enabled, which it ignores")
        super().write_uint32(offset, value)
        if offset == _SSIENR:
            in_place = bool(value) and self._crtlr0 & _EEPROM_READ == _EEPROM_READ
            self._fastest_mhz = in_place * _READS.get(tuple(map(self.read_uint32, _SETTINGS)), 0)
            if value and (self._baudr < 2 or self._baudr % 2):
                self._chip.object_to(f"the SSI's clock divider must be even, not {self._baudr}")
            if in_place and not self._fastest_mhz:
                self._chip.object_to("the SSI's settings are not those of the 03h read, nor EBh's")

    def _shift_byte(self, byte_out: int) -> int:
        answer = super()._shift_byte(byte_out)
        index = len(self._tx_buffer) - 1 - _BYTES_BEFORE_ID
        if self._tx_buffer[0] != _READ_UNIQUE_ID or index < 0:
            return answer
        if index < len(self.unique_id):
            return self.unique_id[index]
        # Beyond its ID the chip leaves the line to the pad's pull.
        return 0 if self._chip.mcu.qspi[_DATA_IN_PAD].pad_value & _PULL_DOWN else 0xFF
