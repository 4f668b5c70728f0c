"""Each check catches a build with the mistake that it is for."""

import pytest

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.timing import SampleClock, SlotClock
from ppmlink.emulator.chip.block import SiliconError
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.bench import Bench
from tests.emulator.boards import rig_of

pytestmark = pytest.mark.slow  # Each test builds the firmware.


def without(name, text):
    return (name, text, "")


def in_main(code):
    """Run this once the drivers have started."""
    return ("main.c", "    start_up();\n", f"    start_up();\n{code}\n")


LEAVE_PLLS = "    reg_await(CLOCKS_CLK_SYS_SELECTED, BIT(CLOCKS_CLK_SYS_CTRL_SRC_CLK_REF));\n"
PULL_UP = "    reg_set(USB_SIE_CTRL, USB_SIE_CTRL_PULLUP_EN);\n"
RELEASE = "    reset_blocks(RESETS_RESET_UART0);\n"

# What the error must say, and the mistake.
AT_START = {
    "BUSCTRL was used while in reset": ("main.c", " RESETS_RESET_BUSCTRL |", ""),
    "UART0 was used before RESET_DONE": (
        "uart.c",
        RELEASE,
        "reg_clear(RESETS_RESET, RESETS_RESET_UART0);",
    ),
    "USBCTRL was used while in reset": without("usb.c", "reset_blocks(RESETS_RESET_USBCTRL);"),
    "UART0 was released without clk_peri": (
        "clocks.c",
        " CLOCKS_CLK_PERI_CTRL_ENABLE);\n\n",
        "0);",
    ),
    "USBCTRL was used with clk_usb at 0 MHz": in_main(
        "reg_clear(CLOCKS_CLK_USB_CTRL, CLOCKS_CLK_USB_CTRL_ENABLE);"
    ),
    "before the crystal was STABLE": without(
        "clocks.c", "reg_await(XOSC_STATUS, XOSC_STATUS_STABLE);"
    ),
    "less than 1 ms to start": ("clocks.c", "START_US 64000U", "START_US 64U"),
    "out of range.*VCO at 372": ("clocks.c", "VCO_MHZ, SYSTEM_DIVIDER", "375, 3"),
    "powered before LOCK": without("clocks.c", "reg_await(pll + PLL_SYS_CS, PLL_SYS_CS_LOCK);"),
    "clk_usb runs from pll_usb, which is stopped": without(
        "clocks.c", "pll_start(PLL_USB_CS, VCO_MHZ, 5, 5);"
    ),
    "clk_sys's auxiliary source was changed while in use": in_main(
        "reg_set(CLOCKS_CLK_SYS_CTRL, CLOCKS_CLK_SYS_CTRL_AUXSRC(1U));"
    ),
    "PLL was changed while a clock runs": in_main("reg_clear(PLL_SYS_PRIM, BIT(17));"),
    "clk_sys at 240 MHz exceeds": ("clocks.c", "SYSTEM_DIVIDER, 1", "5, 1"),
    "clk_sys at 200 MHz exceeds": ("clocks.c", "CORE_1V15 12U", "CORE_1V15 11U"),
    "1.15 V for 1 ms": ("clocks.c", "SETTLE_US 1000U", "SETTLE_US 900U"),
    "at 200 MHz exceeds 133": in_main("reg_write(VREG_AND_CHIP_RESET_VREG, 0xb1);"),
    "erratum E16": ("clocks.c", "SYSTEM_DIVIDER, 1", "6, 4"),
    "clk_usb at 50 MHz, not 48": ("clocks.c", "VCO_MHZ, 5, 5", "1200, 6, 4"),
    "tick is 1.2 MHz": ("clocks.c", "TICK_CYCLES(CRYSTAL_MHZ)", "TICK_CYCLES(10U)"),
    "WDSEL": ("supervisor.c", "~(PSM_WDSEL_ROSC | PSM_WDSEL_XOSC)", "~PSM_WDSEL_ROSC"),
    "watchdog starved": without("main.c", "supervisor_feed();"),
    "alarm was set for a time that has passed": ("tick.c", "+ period_us", "- period_us"),
    "configured while enabled": without("boot.c", "reg_write(SSI_SSIENR, 0);"),
    "divider must be even": ("boot.c", "DIVIDER 4U", "DIVIDER 3U"),
    "not those of the 03h read": ("boot.c", "NIBBLES 6U", "NIBBLES 8U"),
    "offline: its clock exceeds 50 MHz": (
        "main.c",
        "    rom_read_board_id(id);\n",
        "reg_write(SSI_SSIENR, 0); reg_write(SSI_BAUDR, 2); reg_write(SSI_SSIENR, 1);"
        "reg_read(0x10000000);",
    ),
    "0x20.* reads flash while it is offline": without("rom.c", "rom_call('C', 'X');"),
    "0x10.* reads flash while it is offline": (
        "link.ld",
        "*(.flash_text)",
        "*(.flash_text .text.rom_read_board_id)",
    ),
    "unaligned access": in_main("reg_read((uint32_t)&bootsel_asked_us + 2);"),
    "an unaligned access": in_main("*(volatile uint16_t *)at_address(0x20000001) = 0;"),
    "unmapped access": in_main("reg_write(0x20042000, 0);"),
    "an unmapped access": in_main("reg_set(USB_DPRAM_EP2_IN_CONTROL, 0);"),
    "writes to ROM": in_main("reg_write(8, 0);"),
    "undefined instruction": in_main('__asm__ volatile(".short 0xfab0, 0xf080");'),  # CLZ
    "without the Thumb bit": in_main('__asm__ volatile("bx %0" : : "l"(0x20006000));'),
    "stack overflows": in_main("volatile uint8_t *room = __builtin_alloca(8100); *room = 0;"),
    "vector table is not aligned": ("boot.c", "(uint32_t)vectors)", "(uint32_t)vectors + 4)"),
    "emulator lacks": in_main("reg_await(0x40010010, 1);"),
    "UART.* not set up": in_main("reg_write(UART0_UARTCR, 0); reg_write(UART0_UARTDR, 0);"),
    "pull-up was enabled before the VBUS override": (
        "usb.c",
        "    /* The Pico does not wire",
        f"{PULL_UP}/*",
    ),
    "before buffer memory was cleared": ("usb.c", "offset < DPRAM_BYTES", "offset < 64"),
    "left USB address 0 in mid-transfer": (
        "usb_control.c",
        "    case SET_ADDRESS:\n",
        "case SET_ADDRESS: reg_write(USB_ADDR_ENDP, setup.value);",
    ),
    "wrong data toggle": without("usb_endpoint.c", "endpoint->data1 = !endpoint->data1;"),
    "FULL must be set": ("usb_endpoint.c", "(endpoint->in ?", "(false ?"),
    "AVAILABLE was set less than 12": without("usb_endpoint.c", "*to = (uint16_t)control;"),
    "neither an answer nor a stall": (
        "usb_control.c",
        "USB_EP_STALL_ARM_EP0_IN | USB_EP_STALL_ARM_EP0_OUT",
        "0",
    ),
    "at most 64 bytes": ("usb_descriptors.c", "INTERRUPT, WORD(8)", "INTERRUPT, WORD(512)"),
    "exceeds wLength": ("usb_control.c", "reply_short ? length : setup.length", "length"),
}

WHILE_STREAMING = {
    "not aligned to its size": ("dma.c", "(uint32_t)config->ring;", "(uint32_t)config->ring + 64;"),
    "E12": ("dma.c", "config.channel, DMA_CH0_TRANS_COUNT", "config.channel, DMA_CH0_WRITE_ADDR"),
    "E13": ("dma.c", "dropped = DMA_CH0_CTRL_TRIG_EN |", "dropped ="),
    "E15": ("usb_serial.c", "FROM_US 780U", "FROM_US 1000U"),
    "digital input or a pull": (
        "adc.c",
        "    reset_blocks(",
        "gpio_configure(pin, 0, 0x56); reset_blocks(",
    ),
}


def stream(firmware=None):
    """Send the pattern while sampling the ADC as fast as USB allows, then stop."""
    plan = RunPlan(
        scheme=load_scheme("default"),
        send=BoardPattern(),
        clock=SlotClock.nearest(50e3),
        receive=RxMode.ADC8,
        sample_clock=SampleClock.nearest(RxMode.ADC8, 500e3),
    )
    with open_link("emu://", firmware=firmware) as link, link.start(plan):
        rig_of(link.tx).run(8000)


@pytest.mark.parametrize("complaint", AT_START)
def test_a_mistake_is_caught_at_start_up(workshop, complaint):
    bench = Bench(workshop.build(*AT_START[complaint]))
    with pytest.raises(SiliconError, match=complaint):
        bench.start().rig.run(600_000)


@pytest.mark.parametrize("complaint", WHILE_STREAMING)
def test_a_mistake_is_caught_while_streaming(workshop, complaint):
    with pytest.raises(SiliconError, match=complaint):
        stream(workshop.build(*WHILE_STREAMING[complaint]))


def test_a_build_with_no_mistake_passes(workshop):
    firmware = workshop.build(*in_main(""))
    Bench(firmware).start().rig.run(600_000)
    stream(firmware)


def test_a_switch_that_is_not_awaited_is_caught_after_a_warm_start(workshop):
    bench = Bench(workshop.build(*without("clocks.c", LEAVE_PLLS))).start()
    bench.chip.restart_processor()
    with pytest.raises(SiliconError, match="pll_sys was reset while a clock runs from it"):
        bench.rig.run(50_000)


def test_memory_that_is_not_cleared_holds_noise(workshop):
    bench = Bench(workshop.build(*without("boot.c", "*word = 0;")))
    with pytest.raises(SiliconError):
        bench.start().identify()


def test_a_missing_zero_length_packet_holds_up_a_reply(workshop):
    firmware = workshop.build("usb_serial.c", " || host_awaits_more", "")
    with pytest.raises(TimeoutError):
        Bench(firmware, host="windows").start().read_queued(bytes(128))
