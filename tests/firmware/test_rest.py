"""What the pins do between runs."""

import pytest
from rp2040py.gpio_pin import GPIOPinState

from ppmlink.boards.opening import open_link
from ppmlink.device.plan import BoardPattern, RunPlan
from ppmlink.device.protocol import RxMode
from ppmlink.device.setup import BoardSetup
from ppmlink.errors import InputError
from ppmlink.modem.scheme_file import load_scheme
from tests.emulator.boards import rig_of


def levels(link, pin):
    rig_of(link.tx).run(1000)
    return [station.chip.mcu.gpio[pin].value for station in rig_of(link.tx).stations]


@pytest.mark.slow
def test_an_inverted_led_is_dark_on_both_boards_except_while_it_sends():
    dark = [GPIOPinState.HIGH] * 2
    with open_link("emu://", "emu://", setup=BoardSetup(invert_led=True)) as link:
        assert levels(link, 2) == dark
        with link.start(RunPlan(receive=RxMode.SLOTS)):
            assert levels(link, 2) == dark
        with link.start(RunPlan(scheme=load_scheme("default"), send=BoardPattern())):
            assert levels(link, 2)[1] is GPIOPinState.HIGH
        assert levels(link, 2) == dark
    assert levels(link, 2) == dark


def test_the_regulator_and_the_led_follow_the_latest_setup():
    with open_link("emu://", setup=BoardSetup(low_ripple=True, invert_led=True)) as link:
        assert levels(link, 23) == levels(link, 2) == [GPIOPinState.HIGH]
        link.tx.rest(BoardSetup())
        assert levels(link, 23) + levels(link, 2) == [
            GPIOPinState.INPUT_PULL_DOWN,
            GPIOPinState.LOW,
        ]


def test_a_picos_own_pins_are_warned_of():
    assert BoardSetup(low_ripple=True).warnings == []
    warnings = BoardSetup(led_pin=23, rx_pin=24, adc_pin=29).warnings
    assert [f"GP{pin} " in text for pin, text in zip((23, 24, 29), warnings, strict=True)] == [
        True
    ] * 3
    with pytest.raises(InputError, match="low_ripple"):
        BoardSetup(threshold_pin=23, low_ripple=True)


@pytest.mark.slow
def test_the_warning_reaches_the_result(cli):
    run = cli(
        "measure", "--port", "emu://", "--adc-pin", 29, "--low-ripple", "--frames", 9, "--json"
    )
    assert any("GP29" in warning for warning in run.json["warnings"])
