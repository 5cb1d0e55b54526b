"""A kernel gives Python's answer, or is refused with its line, or faults in the checking mode."""

import re

import pytest
from kernel_bodies import as_kernel, assert_as_python, record_of, refusal
from twinrun.core.compiler.checking import checking
from twinrun.core.compiler.errors import KernelFaultError

pytestmark = pytest.mark.parametrize("single_run", [0, 1], ids=["side by side", "single run"])

RIGHT = [
    "x[0] = x[-1] + a[-2, -11] + stops[-1]",
    "x[0] = n or 5\nx[1] = (n - 3) or 5\nx[2] = n and 5\nx[3] = 0 or n\nx[4] = len(x) and 7",
    "x[0] = 7 // -n\nx[1] = 7 % -n\nx[2] = -7 // -n\nx[3] = n % -2\nx[4] = -7 // n\nx[5] = 6 % -n",
    "y[bump(x)] += 1.0",
    "x[(4, 2, 0, 9)[n]] = (0.5, 1, 2, 8)[n]",
    "a[n] += a[n - 1]\na[n] *= a[n]\nadd(x, x, x)",
    "a[0] = b @ a[1]\na.T[n] = b @ a.T[n + 1]",
    "for i in range(11):\n    for k in range(i):\n        a[i] = b @ a[k]",
    "block(a, n, 1, 4, 8)[:] = block(b, 2, n, 8, 4).T\nblock(c, 0, 3, 8, 8)[:] = block(b, 1, 0, 8, 8).T",
    "d = 2.0 * x\ny[:] = d + d",
    "a[0], a[1] = a[1], a[0]\nx[0], x[1] = x[1], x[0]",
    "s = splat(1.0)\nfor i in across(11):\n    s -= x[i] * i\n    y[10 - i] = x[i]\nz[0] = s",
    "for i in across(5):\n    x[i + i] = x[2 * i + 1]",
    "for i in across(11):\n    y[i] = gather(a.T[i], x[i])",
    "for i in across(10):\n    x[i] = block(a, i, 1, 2, 2)[1, 0]",
    "for i in across(11):\n    v = local(2)\n    v[0] += x[i]\n    add(v, v, v)\n    y[i] = v[0] + v[1]",
    "for i in parallel(11, 4000):\n    a[i] = b @ c[i]",
    "p, q = disjoint(a[n], a[n * n])\np[:] = b @ q",
    "p, q = disjoint(block(a, 0, n, 11, 2), block(a, 0, 5, 11, 2))\np[:] = b @ q",
    "twice(lambda v: add(v, y, v), x)\ntwice(lambda x: add(x, a[n], z), z)",
    "while True:\n    n += 1\n    if n > 5:\n        break\nx[0] = n",
    "for i in range(11):\n    if i:\n        x[i] += x[i - 1]",
    "for u, k in zip((x, y), range(2)):\n    u[k] = math.sqrt(4.0)",
]

# The refused line is marked with #. Any lines before `---` stand outside the kernel.
REFUSED = [
    ("x[:] = a @ x #", "overlap"),
    ("a[:] = 0.5 * (a + a.T) #", "overlap"),
    ("a += b @ a #", "overlap"),
    ("a[0] += a.T[1] #", "overlap"),
    ("block(a, 0, 1, 4, 4)[:] = block(a, 0, 0, 4, 4) #", "overlap"),
    ("a[n] = b @ a[n * n] #", "overlap"),
    ("multiply(a, x, x) #", r"at bodies.py:\d+: `out\[:\] = a @ x`, the target may overlap"),
    ("pass_on(a, y, a[0]) #", "overlap"),
    ("self.x[:] = self.a @ corner(self.flat, self.x) #", "overlap"),
    ("p = splat(1.0)\nfor i in across(11):\n    p *= x[i] #", "only be added to"),
    ("p = splat(1.0)\nfor i in across(11):\n    p = x[i] #", "only be added to"),
    ("p = splat(1.0)\nfor i in across(11):\n    p += x[i]\n    y[i] = p #", "only be added to"),
    ("for i in across(11):\n    n += 1 #", "only be added to"),
    ("for i in across(10): #\n    x[i + 1] = x[i]", "another reads or stores"),
    ("for i in across(11): x[0] += y[i] #", "(another reads or stores|a place of its own)"),
    ("for i in across(11): x += a[i] #", "(another reads or stores|a place of its own)"),
    ("for i in parallel(11, 9): #\n    bump(x)", "another reads or stores"),
    ("for i in across(11): #\n    a[i] = a.T[i] @ x", "another reads or stores"),
    ("copy(x, x) #", "another reads or stores"),
    ("for i in across(11):\n    break #", "may break"),
    ("for i in across(11):\n    return #", "cannot return"),
    ("for i in across(0, 11, 2): #\n    x[i] = 0.0", "up to two"),
    ("for i in parallel(10, 9): #\n    a[i + 1] = a[i]", "another reads or stores"),
    ("for i in parallel(10, 9):\n    n += 1 #", "cannot change n"),
    ("x[11] = 0.0 #", "reaches 11"),
    ("x[0] = x[-12] #", "reaches -12"),
    ("x[0] = a[0, len(a)] #", "reaches 11"),
    ("x[0] = entry(x, -1) #", "reaches -1"),
    ("for i in range(11):\n    y[i] = x[i - 1] #", "reaches -1"),
    ("for i in across(11):\n    y[i] = entry(x, i + 1) #", "reaches 11"),
    ("block(a, 8, 0, 4, 4)[:] = 0.0 #", "reaches 8"),
    ("corner(t[0], a)[:] = 0.0 #", "no corner"),
    ("x[True] = 0.0 #", "must be an int"),
    ("x[n > 2] = 0.0 #", "must be an int"),
    ("d = 2 * x\nx[0] = 1.0\ny[:] = d #", "has come since"),
    ("d = 2 * x\nbump(x)\ny[:] = d + z #", "has come since"),
    ("d = 2 * x\nfor i in range(2):\n    x[:] = d #", "has come since"),
    ("x[:], y[:] = y + z, x + z #", "has come since"),
    ("x[:] = y[:] = 2 * x #", "has come since"),
    ("d = 2 * x\nd += y #", "in place"),
    ("add(2 * x, y, z) #", "no array expression"),
    ("for i in range(2): #\n    pass\nelse:\n    x[0] = 0.0", "no else"),
    ("while n: #\n    n -= 1\nelse:\n    x[0] = 0.0", "no else"),
    ("for i in range(2):\n    for u in (x, y):\n        break #", "may break"),
    ("for i in range(0, 9, n): #\n    x[i] = 0.0", "step"),
    ("for i in range(2):\n    x, y = y, x #", "another name"),
    ("u = x if n else y #", "cannot be chosen"),
    ("if n:\n    math = 2\nx[0] = math #", "no value here"),
    ("self.x = y #", r"store in x\[:\]"),
    ("[p, q] = 1, 2 #", "no List"),
    ("p, *q = 1, 2 #", "no Starred"),
    ("x[0] = plain() #", "mark it @kernel"),
    ("x[0] = TABLE[0] #", "is a list"),
    ("x[0] = (n, 1) == (3, 1) #", "known while compiling"),
    ("x[0] = n // 0 #", "divides by zero"),
    ("x[0] = 1 / 0 #", "ZeroDivisionError"),
    ("x[0] = 1 << 70 #", "64 bits"),
    ("t[:] = 0.0 #", "one matrix at a time"),
    ("t[0] = t[1] @ t #", "not defined"),
    ("column(a) #", "takes a vector"),
    ("symmetric(block(a, 0, 0, 2, 3)) #", "square"),
    ("f = lambda v: v #", "argument of a kernel"),
    ("@kernel\ndef f(p, q=1): pass\n---f(1, 2) #", "without defaults"),
    ("@kernel\ndef f(p, *q): pass\n---f(1) #", "without defaults or stars"),
    ("@kernel\ndef f(p): #\n    if p:\n        return 1\n---f(n)", "and another None"),
    ("@kernel\ndef f(p):\n    f(p) #\n---f(n)", "call itself"),
]
REFUSED_IN_LANES = [
    "y[i] = x[i >> 1]",
    "y[i] = 1 << i",
    "y[i] = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)[i]",
    "y[i] = x[whole(splat(i))]",
]
FAULTS = [
    ("x[4 * n] = 0.0", "outside range(11)"),
    ("x[0] = a[0, 2 - n]", "outside range(11)"),
    ("x[0] = entry(y, n * n + 2)", "`return x[i]`: an index is outside"),
    ("for i in across(8):\n    y[i] = x[i + n + 1]", "outside range(11)"),
    ("for i in parallel(11, 4000):\n    a[i, n * i] = 0.0", "outside range(11)"),
    ("block(a, n, 0, 9, 9)[:] = 0.0", "outside range(3)"),
    ("x[0] = (1.0, 2.0)[n]", "outside range(2)"),
    ("x[0] = stops[n - 1]", "outside the array"),
    ("x[0] = 1 % (n - 3)", "divides by zero"),
    ("x[0] = 1 << (n - 4)", "outside range(64)"),
    ("p, q = disjoint(a[n], a.T[0])", "overlap"),
    ("p, q = disjoint(block(a, 0, n, 11, 3), block(a, 0, 5, 11, 3))", "overlap"),
]


@pytest.mark.parametrize("with_checks", [False, True], ids=["optimised", "checked"])
def test_these_give_pythons_answer(single_run, with_checks):
    record = record_of(RIGHT, single_run)
    with checking(with_checks):
        for number, body in enumerate(RIGHT):
            assert_as_python(body, as_kernel(record, number))


def test_these_are_refused_with_their_line(single_run):
    for source, reason in REFUSED:
        preamble, _, body = source.rpartition("---")
        [line] = [each.strip() for each in source.replace("---", "").splitlines() if each.endswith("#")]
        expected = rf"bodies.py:\d+: `{re.escape(line)}` does not compile: .*{reason}.*docs/kernels.md"
        assert re.match(expected, str(refusal(body, single_run, preamble))), source


def test_what_the_lanes_cannot_do_with_the_index_of_across_is_refused(single_run):
    for line in REFUSED_IN_LANES:
        message = refusal(f"for i in across(8):\n    {line}", single_run)
        assert f"`{line}`" in message if single_run else message is None


def test_the_checking_mode_names_the_line_of_a_fault(single_run):
    record = record_of([body for body, _ in FAULTS], single_run)
    for number, (_, message) in enumerate(FAULTS):
        with pytest.raises(KernelFaultError, match=rf"^bodies.py:\d+: .*{re.escape(message)}"):
            as_kernel(record, number)


def test_the_checking_mode_finds_a_whole_number_that_runs_do_not_share(single_run):
    body = "y[0] = whole(x @ x)"
    record = record_of([body], single_run)
    if single_run:
        assert_as_python(body, as_kernel(record, 0))
    else:
        with pytest.raises(KernelFaultError, match="do not share"):
            as_kernel(record, 0)
