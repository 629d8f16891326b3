"""Two answers are equal only if the question would take either."""

import subprocess
import sys

import pytest

from mgv_llm.answers import AnswerForm, answers_equal, clean_gold, equality_for, read_answer

ANY = "Work it out, given 2 and 3."
ROOTS = "Find all real roots of the cubic."
RANGE = "Find the smallest and the largest value of f."
LOADS = "A van holds: (a) 5 kg of flour; (b) 8 kg of oats; (c) 1 kg of yeast."


def is_right(question, reply, gold, form=None):
    return equality_for(question, form)(read_answer(reply, question, form).answer, clean_gold(gold))


@pytest.mark.parametrize(
    ("unit", "stated", "gold", "right"),
    [
        *(
            (unit, f"62 {unit}", "62", True)
            for unit in ("J", "K", "N", "W", "V", "A", "N/C", "D", "°C", "mW")
        ),
        ("J", "62J", "62", True),
        ("J", "62 joules", "62", True),
        ("J", "62 kJ", "62", False),
        ("J", "62 J/K", "62", False),
        ("m", "62 m s^-1", "62", False),
        ("m", "62 mm", "62", False),
        ("mW", "62 MW", "62", False),
        ("V/m", r"\boxed{62\ \text{N/C}}", "62", True),
        (r"$\mathrm{kJ} \mathrm{mol}^{-1}$", r"\boxed{-9.5\ \mathrm{kJ\,mol^{-1}}}", "-9.5", True),
        ("kJ mol^{-1}", "9.5 kJ/mol", "9.5", True),
        ("J/(kg K)", r"\boxed{420\ \mathrm{J\,kg^{-1}\,K^{-1}}}", "420", True),
        (r"$\mu \mathrm{F}$", r"\boxed{4.7 \mu F}", "4.7", True),
        (r"$\Omega$", "15 ohms", "15", True),
        (r"$^{\circ} \mathrm{C}$", r"\boxed{15^\circ\text{C}}", "15", True),
        (r"$\AA$", "1.5 Å", "1.5", True),
        ("N", r"\boxed{5\sqrt{2}\ \text{N}}", r"5\sqrt{2}", True),
        ("atm", r"\boxed{P_2 \approx 1.8\ \text{atm}}", "1.8", True),
        ("$10^5$ Pa", r"\boxed{2.4 \times 10^{5}\ \text{Pa}}", "2.4", True),
        ("$10^5$ Pa", "240,000 Pa", "2.4", True),
        ("$10^5$ Pa", "240000", "2.4", True),
        ("$10^5$ Pa", "2.4", "2.4", True),
        ("$10^5$ Pa", "2.4 Pa", "2.4", False),
        ("$10^5$ Pa", "2.4 × 10¹⁰ Pa", "2.4", False),
        ("10⁵ Pa", "2.4 × 10⁵ Pa", "2.4", True),
        ("$10^5$ Pa", r"\boxed{2.4 \times 10^{4}\ \text{Pa}}", "2.4", False),
        ("$10^5$ Pa", r"\boxed{2.4 \times 10^{5}\ \text{kPa}}", "2.4", False),
        (r"$10^{-19} \mathrm{~J}$", "3.1e-19 J", "3.1", True),
        (r"$10^{3} \mathrm{~K}$", "5800 K", "5.8", True),
        (r"$10^{14}$", r"\boxed{5 \times 10^{14}}", "5", True),
    ],
)
def test_a_number_in_the_stated_unit_is_that_number(unit, stated, gold, right):
    assert is_right(ANY, f"The answer is {stated}.", gold, AnswerForm("number", unit=unit)) == right


@pytest.mark.parametrize(
    ("question", "reply", "gold"),
    [
        *(
            (ANY, rf"So \boxed{{75{unit}}}.", "75")
            for unit in (
                *(
                    r"\ \Omega",
                    r"\,\text{k}\Omega",
                    r"\ \text{N/m}",
                    r"\ \mathrm{kJ\,mol^{-1}}",
                    r"\,\mu\text{F}",
                ),
                *(
                    r"\ \mathrm{N \cdot m}",
                    r" \text{ J/(mol·K)}",
                    r"\ \text{W/m}^2",
                    r"\ \mathrm{\mu m}",
                    " µC",
                ),
                *(
                    r"\ \text{T}",
                    r"\,\text{kg}\cdot\text{m/s}",
                    r"\ \frac{\text{m}}{\text{s}^2}",
                    " m s⁻¹",
                    " dB",
                ),
                *(r"\ \text{rad/s}", r"\ \text{MeV}", r"\ \text{g/cm}^3", r"\ \Omega\cdot\text{m}", " mol/L"),
            )
        ),
        (ANY, r"\boxed{10\sqrt{3}\ \text{N}}", r"10\sqrt{3}"),
        (ANY, r"\boxed{\approx 1.41}", "1.41"),
        (ANY, r"\boxed{\Delta H \approx -92\ \text{kJ}}", "-92"),
        (ANY, r"\boxed{\sqrt{2} \approx 1.41}", "1.41"),
        (ANY, r"\boxed{x = \sqrt{2} \approx 1.41}", r"\sqrt{2}"),
        (ANY, r"\boxed{P(B) = 5 / 12}", "5/12"),
        (ANY, r"\boxed{\lambda=2 / 7}", "2/7"),
        (ANY, r"\boxed{14,400\pi}", r"14400\pi"),
        (ANY, r"\boxed{1,200\sqrt{3}}", r"1200\sqrt{3}"),
        (ANY, r"\boxed{\frac{4,000\pi}{3}}", r"\frac{4000}{3}\pi"),
        (ANY, r"It is $\boxed{2\frac{1}{3}}$ or $\boxed{\frac{7}{3}}$ cups.", "7/3"),
        (ANY, r"It is $\boxed{0.67}$, or $\boxed{\frac{2}{3}}$.", "2/3"),
        (ANY, r"\boxed{\{t \mid t \le 2\}}", r"\{x|x\leq2\}"),
        (ANY, r"\boxed{[1, 5)}", r"\{x : 1 \le x < 5\}"),
        (ANY, r"\boxed{(-\infty, -1) \cup (3, \infty)}", r"\{x \mid x<-1 \text{ or } x>3\}"),
        (ANY, r"\boxed{\frac{Mg}{m+M}}", r"\frac{gM}{M+m}"),
        (ANY, r"\boxed{x^3 + c}", "x^3+C"),
        (ROOTS, "Hence\n$$\n\\boxed{-1},\\ \\boxed{2},\\quad \\boxed{6}\n$$", "6, 2, -1"),
        (ROOTS, "They are\n\n\\[\\boxed{1}\\]\n\nand\n\n\\[\\boxed{9}\\]", "1, 9"),
        (ROOTS, "$x_1 = \\boxed{1}$\n$x_2 = \\boxed{9}$", "1, 9"),
        (ROOTS, r"The discriminant is \boxed{64}. The roots are \boxed{1} and \boxed{9}.", "1, 9"),
        (RANGE, "- **Smallest:** $\\boxed{-2}$\n- **Largest:** $\\boxed{8}$", "-2, 8"),
        (RANGE, r"The smallest is $\boxed{-2}$ and the largest is $\boxed{8}$.", "-2, 8"),
        ("Find the sum of all roots.", "One root: \\boxed{1}\nSum: \\boxed{10}", "10"),
        ("Find the area of a field of 3 by 4.", "Perimeter: \\boxed{14}\nArea: \\boxed{12}", "12"),
        ("How many roots has it?", "We get\n$$\\boxed{1}$$\nand\n$$\\boxed{2}$$", "2"),
        (ANY, "We divide.\nSo it comes to 12 m/s^2.", "12"),
        (ANY, "It is \\boxed{9}.\n**Verification of the answer:** $9 \\cdot 3 = 27$", "9"),
        (ANY, "It is \\boxed{9}.\nUnder the other convention, the answer is 5.", "9"),
        ("Compare a, b and c.", r"\boxed{c > a > b}", "b<a<c"),
        ("Solve 2x = 8.", r"\boxed{3}. Wait, it is \boxed{4}.", "4"),
        (ANY, "It is \\boxed{7}.\n\nWe can verify the answer: $7 \\cdot 3 = 21 \\equiv 1 \\pmod{10}$.", "7"),
        (ANY, "It is \\boxed{12}.\nNote: if order does not matter, the answer is 6.", "12"),
        (ANY, r"It is \boxed{12} (with repeats, the answer would be \boxed{16}).", "12"),
        (ANY, "It is \\boxed{12}.\nOops, I miscounted. If we add the last pair, the answer is 13.", "13"),
        (f"{LOADS} How heavy is it all? Leave out the bags.", r"\boxed{14}", "14"),
        (f"{LOADS} Find the total. (Use kg.)", r"\boxed{8}", "8"),
        ("Put a, b, c in increasing order.", r"\boxed{b < a < c}", "b<a<c"),
        ("Put a, b, c in increasing order.", r"\boxed{b < a < c}", "c > a > b"),
        ("Put a, b, c in increasing order.", r"\boxed{b, a, c}", "b < a < c"),
        ("List 3, 8, 5 from largest to smallest.", "The answer is 8 > 5 > 3.", "8, 5, 3"),
        ("Write 30% as a decimal.", "The answer is 0.30.", ".3"),
        ("Write 0.3 as a percentage.", "The answer is 30%.", "30"),
        ("Write 7/2 as a mixed number.", r"\boxed{3\frac{1}{2}}", "3 1/2"),
        ("Write 4500 in scientific notation.", "The answer is 4.5 x 10^3.", r"4.5 \times 10^3"),
        ("Find it. Express your answer as a common fraction.", r"\boxed{\pi/2}", r"\frac{\pi}{2}"),
        ("D and E lie on AB and AC, respectively. Find all lengths of DE.", r"\boxed{5, 3}", "3, 5"),
        ("Solve this problem. How far is it?", "Speed: \\boxed{4}\nDistance: \\boxed{8}", "8"),
        ("Simplify 6/8.", r"\boxed{\dfrac{3}{4}}", "3/4"),
        ("Factor x^2 - 4.", r"\boxed{(x+2)(x-2)}", "(x-2)(x+2)"),
        ("Four laps of 500 m. How far is that?", "The answer is 2 km.", "2000 m"),
        ("How warm is it?", "The answer is 0°C.", "32 °F"),
        ("Four pens cost $3. What does one cost?", "The answer is 75 cents.", "$0.75"),
        ("How many hours are 120 minutes?", "The answer is 2 hrs.", "2"),
    ],
)
def test_right(question, reply, gold):
    assert is_right(question, reply, gold)


@pytest.mark.parametrize(
    ("question", "stated", "gold"),
    [
        *((ANY, formula, "3") for formula in (r"3\mu N", r"3\pi r", "3 m g", "3 M L^2", "3kT", "3px")),
        (ANY, r"\frac{3}{2} kT", "1.5"),
        ("A rod has length $L$. How long are 3?", "3 L", "3"),
        (ANY, "a-A", "A-a"),
        (ANY, "N-n", "0"),
        (ANY, r"\frac{M}{m}", "1"),
        (ANY, r"2\pi R", r"2\pi r"),
        (ANY, "R_1", "r_1"),
        ("Radii are $R$ and $r$. Which is wanted?", "R", "r"),
        (ANY, r"3 \text{ or } 4", "3"),
        (ANY, "[4, 9)", r"\{x \mid 4 < x < 9\}"),
        (ANY, r"\{x \mid x \ge 4\}", r"\{x \mid x > 4\}"),
        ("Put a, b, c in increasing order.", "b > a > c", "b < a < c"),
        ("List 9, 21, 14 from largest to smallest.", "9, 14, 21", "21, 14, 9"),
        ("What are 2, 1, 3 in descending order?", "1, 2, 3", "3, 2, 1"),
        ("Give the ages of Ana and Bo, respectively.", "4 and 7", "7, 4"),
        ("Rank the plans C and B by cost.", "B, C", "C, B"),
        ("Write 30% as a decimal.", "30%", "0.3"),
        ("Convert 3/8 to a decimal.", r"\frac{3}{8}", "0.375"),
        ("Write 0.25 as a fraction.", "0.25", "1/4"),
        ("Express 0.3 as a percent.", "0.3", "30%"),
        ("Write 7/2 as a mixed number.", "7/2", "3 1/2"),
        ("Write 3 1/2 as an improper fraction.", "3 1/2", "7/2"),
        ("Write 4500 in scientific notation.", "4500", r"4.5 \times 10^3"),
        ("Simplify 12/16.", "6/8", "3/4"),
        (r"Simplify $\sqrt{8}$.", r"\sqrt{8}", r"2\sqrt{2}"),
        ("Factor x^2 - 4.", "x^2 - 4", "(x-2)(x+2)"),
        ("Expand (x+1)^2.", "(x+1)^2", "x^2+2x+1"),
        ("Find the prime factorization of 12.", "12", r"2^2 \cdot 3"),
        ("What power is that?", "5 MW", "5 mW"),
        ("How many milliwatts is that?", "5 MW", "5"),
        ("How fast is the line?", "8 Mb", "8 MB"),
        ("Convert 2.4 km to metres.", "2.4 km", "2400 m"),
        ("How often?", "3 Hz", "3 rad/s"),
        ("Four pens cost $3. What does one cost?", "75 cents", "$75"),
        ("What is the symbol of cobalt?", "CO", "Co"),
        ("Write 'tin' in upper case.", "tin", "TIN"),
    ],
)
def test_wrong(question, stated, gold):
    assert read_answer(rf"\boxed{{{stated}}}", question).answer
    assert not is_right(question, rf"\boxed{{{stated}}}", gold)


@pytest.mark.parametrize(
    ("answer", "gold"),
    [("1 km", "1000 m"), ("50 cents", "$0.50"), ("5 kwh", "5 kWh"), ("5 KG", "5 kilos"), ("No", "NO")],
)
def test_equal_without_a_question(answer, gold):
    assert answers_equal(answer, gold)


def test_the_units_library_is_not_loaded_for_plain_numbers():
    program = """import sys
from mgv_llm.answers import equality_for, extract_answer
assert equality_for("How far is it, in km?")(extract_answer(r"\\boxed{3/2}", "How far?"), "$1.50")
assert "pint" not in sys.modules"""
    subprocess.run([sys.executable, "-c", program], check=True)
