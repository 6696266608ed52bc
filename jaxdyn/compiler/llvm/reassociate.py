"""Keeping the factors that a loop does not change out of its products.

In h*(r*x*u - b*x*y), the parameters cost three multiplications a step. Here they float outwards
until they meet an addition, which takes them for free: (h r) (x u) - (h b) (x y). A factor enters a
sum only if each term is a rounded product already, so a result moves by no more than its last bits.

An Euler step y + h (y u) becomes y (1 + h u), whose second factor the Jacobian needs anyway. And
x (a e) becomes (x e) a where x e is at hand, as it is in the derivative of x exp(u).
"""

from itertools import permutations

from jaxdyn.compiler.llvm.ir import Scalar

Term = tuple[Scalar, Scalar]  # a factor from outside the loop, and a value from within it
_MOST_TERMS = 3


class Deferred(Scalar):
    """A sum of terms, whose code is written when it is first needed."""

    __slots__ = ("terms",)

    def __init__(self, terms: list[Term]) -> None:
        self.terms = terms
        first = terms[0][1]
        self.code = first.code
        self.dtype = first.dtype
        self.value = None
        self.varying = any(part.varying for term in terms for part in term)

    @property
    def text(self) -> str:  # type: ignore[override]
        return self.settled().text

    def settled(self) -> Scalar:
        (factor, value), *rest = self.terms
        return _added(factor * value, rest)


def _added(total: Scalar, terms: list[Term]) -> Scalar:
    for factor, value in terms:
        if (rate := total.code.known.get(("quotient", value.text, total.text))) is not None:
            total = total * (factor * rate + 1)
        else:
            total = total + factor * value
    return total


def _product(u: Scalar, v: Scalar) -> Scalar:
    """Multiply, and note what is left of the product without either factor."""
    known = u.code.known
    # On a GPU, reusing a product would take more registers than it is worth.
    for a, b in permutations(() if u.code.on_gpu else known.get(("factors", v.text), ()), 2):
        if (at_hand := known.get(("product", u.text, b.text))) is not None:
            u, v = at_hand, a
            break
    product = u * v
    known["factors", product.text] = u, v
    for a, b in permutations((u, v)):
        known["quotient", product.text, a.text] = b
        known["product", a.text, b.text] = product
    return product


def settled(x: Scalar) -> Scalar:
    return x.settled() if isinstance(x, Deferred) else x


def _depth(x: Scalar) -> int:
    if isinstance(x, Deferred):
        return max(_depth(value) for _, value in x.terms)
    return x.code.depths.get(x.text, 0)


def _split(x: Scalar) -> Term:
    single = isinstance(x, Deferred) and len(x.terms) == 1
    return x.terms[0] if isinstance(x, Deferred) and single else (x.like(1), settled(x))


def _is_in_loop(x: Scalar) -> bool:
    return x.dtype.kind == "f" and x.code.factoring and _depth(x) == x.code.depth


def multiply(a: Scalar, b: Scalar) -> Scalar:
    a, b = (a, b) if _is_in_loop(a) else (b, a)
    if not _is_in_loop(a):
        return a * b
    if not _is_in_loop(b):
        terms = a.terms if isinstance(a, Deferred) else [_split(a)]
        return Deferred([(factor * b, value) for factor, value in terms])
    p, u = _split(a)
    q, v = _split(b)
    return u * v if (p * q).value == 1 else Deferred([(p * q, _product(u, v))])


def multiply_along(a: Scalar, b: Scalar) -> Scalar:
    """For a loop along an array: p (q v) is (p q) v, as in a coupling times a mean."""
    code = a.code
    for factor, value in permutations((a, b)):
        if _depth(factor) < _depth(value) == code.depth:
            inner, value = code.known.get(("scaled", value.text), (value.like(1), value))
            factor = factor * inner
            product = factor * value
            code.known["scaled", product.text] = factor, value
            return product
    return a * b


def negate(a: Scalar) -> Scalar:
    return multiply(a, a.like(-1)) if _is_in_loop(a) else -a


def add(a: Scalar, b: Scalar) -> Scalar:
    if a is b and _is_in_loop(a):
        return multiply(a, a.like(2))
    a, b = (b, a) if isinstance(a, Deferred) else (a, b)
    if not isinstance(b, Deferred):
        return a + b
    if isinstance(a, Deferred):
        p, u = a.terms[0]
        q, v = b.terms[0]
        if len(a.terms) == len(b.terms) == 1 and p.text in (q.text, (-q).text):
            return Deferred([(p, u + v if p.text == q.text else u - v)])
        terms = [*b.terms, *a.terms]
        rounded = all(factor.value is None or abs(factor.value) != 1 for factor, _ in terms)
        if rounded and len(terms) <= _MOST_TERMS:
            return Deferred(terms)
    return _added(settled(a), b.terms)


def subtract(a: Scalar, b: Scalar) -> Scalar:
    return add(a, negate(b)) if isinstance(b, Deferred) else settled(a) - b
