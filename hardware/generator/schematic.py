"""Where each part stands on the schematic."""

from hardware.generator.description import Circuit
from hardware.generator.sheet import Sheet


def draw(circuit: Circuit) -> str:
    sheet = Sheet(circuit)
    sheet.text(f"ppmlink {circuit.name} front end", (-2, 8.3), "left", 24)
    sheet.text("Labels of the same name are joined. Red numbers are pins.", (30, 8.3), "right")
    _photodiode_amplifier(sheet)
    _gain_stage(sheet)
    _comparator(sheet)
    sheet.heading("Pico", (-2, -8))
    pico = ["GP2", "GP3", "GP4", "GP26", "3V3", "GND", "GND2", "AGND"]
    sheet.box("A1", circuit.components["A1"].value, (-2, -9.5), pico)
    if circuit.board:
        spare = ", ".join(map(str, circuit.components["A1"].part.spare_grounds))
        sheet.text(f"Also GND: {spare}", (-2, -17.4), "left", 12)
    _led_driver(sheet)
    _threshold(sheet)
    _supplies(sheet)
    _decoupling(sheet)
    return sheet.svg()


def _photodiode_amplifier(sheet: Sheet) -> None:
    sheet.heading("Photodiode, transimpedance, ADC tap", (-2, 6.7))
    sheet.part("D2", (1, -2.5), (1, 0.75), gap=-1.2)
    if "BT1" in sheet.circuit.components:
        sheet.name("PD_A", (1, -2.5), "below")
    else:
        sheet.ground((1, -2.5))
    sheet.wire((1, 0.75), (4, 0.75))
    sheet.name("SUM", (1.5, 0.75), "above")
    sheet.triangle("U1", "A", (4, 0), {"1IN-": 0.75, "1IN+": -0.75}, "1OUT")
    sheet.wire((4, -0.75), (3, -0.75), (3, -2.5))
    sheet.name("VREF", (3, -2.5), "below")
    sheet.wire((3, 0.75), (3, 4.5))
    sheet.part("R7", (3, 2.5), (8, 2.5))
    sheet.part("C5", (3, 4.5), (8, 4.5))
    sheet.wire((8, 4.5), (8, 0))
    sheet.wire((7, 0), (8, 0), (9, 0))
    sheet.name("TIA", (8, 1), "right")
    sheet.part("R8", (8, 0), (8, -3.5))
    sheet.part("C6", (8, -3.5), (8, -6))
    sheet.ground((8, -6))
    sheet.wire((8, -3.5), (7, -3.5))
    sheet.name("GP26", (7, -3.5), "left")


def _gain_stage(sheet: Sheet) -> None:
    sheet.heading("AC coupling and gain", (11.5, 6.7))
    sheet.part("C7", (9, 0), (12, 0))
    sheet.part("R9", (12, 0), (12, -3.5))
    sheet.name("VREF", (12, -3.5), "below")
    sheet.wire((12, 0), (15, 0))
    sheet.name("HP", (13.5, 0), "above")
    sheet.triangle("U1", "B", (15, -0.75), {"2IN+": 0.75, "2IN-": -0.75}, "2OUT")
    sheet.wire((15, -1.5), (14.5, -1.5), (14.5, -4))
    sheet.name("FB", (14.5, -3), "left")
    sheet.part("R10", (14.5, -4), (19, -4))
    sheet.part("R11", (14.5, -4), (14.5, -6.5), gap=-0.45)
    sheet.part("C13", (14.5, -6.5), (19, -6.5))
    sheet.name("VREF", (19, -6.5), "right")
    sheet.wire((19, -4), (19, -0.75), (18, -0.75))
    sheet.name("SIG", (18.75, -0.75), "above")


def _comparator(sheet: Sheet) -> None:
    sheet.heading("Comparator: high for light", (21, 6.7))
    sheet.part("R12", (19, -0.75), (22.5, -0.75))
    sheet.triangle("U2", "", (23, -1.5), {"IN+": 0.75, "IN-": -0.75}, "OUT")
    sheet.wire((23, -0.75), (22.5, -0.75), (22.5, 1.5))
    sheet.part("R13", (22.5, 1.5), (26.5, 1.5))
    sheet.wire((26.5, 1.5), (26.5, -1.5), (26, -1.5))
    sheet.wire((26.5, 1.5), (27.5, 1.5), (27.5, 4))
    sheet.part("R19", (27.5, 4), (24.5, 4))
    sheet.part("C14", (24.5, 4), (21.5, 4))
    sheet.wire((21.5, 4), (21.5, 1.5), (22.5, 1.5))
    sheet.part("R14", (26.5, -1.5), (29.5, -1.5))
    sheet.name("GP3", (29.5, -1.5), "right")
    sheet.wire((23, -2.25), (22.5, -2.25), (22.5, -4))
    sheet.name("THRESH", (22.5, -4), "below")


def _led_driver(sheet: Sheet) -> None:
    sheet.heading("LED driver", (4, -8))
    sheet.name("GP2", (5, -14), "left")
    sheet.part("R1", (5, -14), (8, -14))
    sheet.part("R2", (8, -14), (8, -16.5), gap=-0.45)
    sheet.ground((8, -16.5))
    if "Q1" in sheet.circuit.components:
        sheet.wire((8, -14), (10.5, -14))
        sheet.name("GATE", (9.25, -14), "above")
        sheet.mosfet("Q1", (10.5, -14))
        sheet.ground((12, -15))
        sheet.name("3V3", (12, -8.4), "left")
        sheet.part("D1", (12, -8.4), (12, -10.7), gap=1.1)
        sheet.name("LED_K", (12, -10.7), "left")
        sheet.part("R3", (12, -10.7), (12, -13))
        return
    sheet.wire((8, -14), (8, -11))
    sheet.name("GATE", (8, -12), "left")
    for unit, gate, resistor, y in (("A", 1, "R3", -11), ("B", 2, "R17", -14)):
        sheet.wire((8, y), (8.5, y))
        sheet.triangle("U3", unit, (8.5, y), {f"{gate}A": 0}, f"{gate}Y")
        sheet.part(resistor, (11.5, y), (15, y))
    sheet.wire((15, -11), (15, -14))
    sheet.name("LED_A", (15, -12), "right")
    sheet.part("D1", (15, -14), (15, -16.5), gap=1.1)
    sheet.ground((15, -16.5))


def _threshold(sheet: Sheet) -> None:
    sheet.heading("Threshold: 3.3 V × PWM duty", (20, -8))
    sheet.name("GP4", (21, -11), "left")
    for resistor, capacitor, x in (("R15", "C9", 24), ("R16", "C10", 27)):
        sheet.part(resistor, (x - 3, -11), (x, -11))
        sheet.part(capacitor, (x, -11), (x, -14))
        sheet.ground((x, -14))
    sheet.wire((27, -11), (28, -11))
    sheet.name("THRESH", (28, -11), "right")


def _supplies(sheet: Sheet) -> None:
    sheet.heading("Amplifier supply and dark level", (-2, -18.7))
    for feed, net, shunts, x in (("R4", "VA", ("C2", "C3"), 2), ("R5", "VREF", ("R6", "C4"), 12)):
        sheet.name("3V3", (x - 3, -20.5), "left")
        sheet.part(feed, (x - 3, -20.5), (x, -20.5))
        sheet.wire((x, -20.5), (x + 3.5, -20.5))
        sheet.name(net, (x + 3.5, -20.5), "right")
        for ref, at in zip(shunts, (x, x + 2.5), strict=True):
            sheet.part(ref, (at, -20.5), (at, -23))
            sheet.ground((at, -23))
    if "BT1" in sheet.circuit.components:
        sheet.heading("Photodiode bias: about −9 V", (20, -18.7))
        sheet.part("BT1", (21, -23), (21, -20.5), gap=0.7)
        sheet.text("+", (20.6, -22.55))
        sheet.part("R18", (21, -20.5), (27, -20.5))
        sheet.part("C12", (27, -20.5), (27, -23))
        sheet.ground((21, -23), (27, -23))
        sheet.wire((27, -20.5), (28, -20.5))
        sheet.name("PD_A", (28, -20.5), "right")


def _decoupling(sheet: Sheet) -> None:
    components = sheet.circuit.components
    sheet.heading("Supply pins and decoupling", (-2, -25))
    for ref, x in (("U1", -2), ("U2", 3.5), ("U3", 9)):
        if ref in components:
            nets = components[ref].nets
            pins = [pin for pin, net in nets.items() if net in ("3V3", "VA", "GND")]
            sheet.box(ref, components[ref].value, (x, -26.5), pins)
    for ref, x in (("C1", 16), ("C8", 21), ("C11", 26)):
        if ref in components:
            sheet.name("3V3", (x, -26.5), "above")
            sheet.part(ref, (x, -26.5), (x, -28.5))
            sheet.ground((x, -28.5))
            sheet.text(components[ref].role, (x, -29.8), size=12)
