//! The roots of a polynomial that is a product of distinct linear factors.
//!
//! Cantor and Zassenhaus split f by its gcd with z^((p−1)/2) − 1, and pay for a new power at each
//! split. Where 2^k divides p − 1, the squarings that lead to that power pass through z^((p−1)/4),
//! z^((p−1)/8) and so on, and each of these halves the factors again. In the Goldilocks field k is
//! 32, so one exponentiation nearly always separates all the roots.

use super::arithmetic::{gcd, make_monic, multiply_linear, product_into, trim};
use super::modulus::Modulus;
use crate::field::{Field, two_adicity};

/// The roots of a monic polynomial, unless it has fewer distinct ones than its degree.
pub(super) fn roots<F: Field>(monic: Vec<F>) -> Option<Vec<F>> {
    let mut unity = vec![F::two_adic_root(); two_adicity::<F>() as usize];
    for level in (1..unity.len()).rev() {
        unity[level - 1] = unity[level] * unity[level];
    }
    let mut search = Search { unity, path: Vec::new(), roots: Vec::new(), unsplit: Vec::new() };
    search.settle(monic);
    // Any two roots fall apart under some shift: at the latest under one that takes either to zero.
    let mut shift = F::ZERO;
    while !search.unsplit.is_empty() {
        for polynomial in std::mem::take(&mut search.unsplit) {
            search.path = vec![Factor::with_powers(polynomial, shift)?];
            search.split(0, 0);
        }
        shift = shift + F::ONE;
    }
    Some(search.roots)
}

/// A factor of degree 2 or more.
struct Factor<F> {
    modulus: Modulus<F>,
    /// Entry l is (z + shift)^((p−1)/2^(l+1)) modulo the factor, or empty until it is needed.
    powers: Vec<Vec<F>>,
}

impl<F: Field> Factor<F> {
    /// Computes all the powers, which also shows whether `monic` is a product of distinct linear factors.
    fn with_powers(monic: Vec<F>, shift: F) -> Option<Self> {
        let dividend_len = 2 * (monic.len() - 1);
        let mut modulus = Modulus::new(monic, dividend_len);
        let mut powers = vec![Vec::new(); two_adicity::<F>() as usize];
        let (mut power, mut scratch) = (vec![F::ONE], Vec::new());
        for bit in (0..=F::ORDER.ilog2()).rev() {
            product_into(&mut scratch, &power, &power, 0..2 * power.len() - 1);
            std::mem::swap(&mut power, &mut scratch);
            if F::ORDER >> bit & 1 == 1 {
                multiply_linear(&mut power, shift, &mut scratch);
            }
            modulus.reduce(&mut power);
            if let Some(kept) = bit.checked_sub(1).and_then(|l| powers.get_mut(l as usize)) {
                kept.clone_from(&power);
            }
        }
        // z^p − z is the product of all the linear factors, once each.
        trim(&mut power);
        (power == [shift, F::ONE]).then_some(Factor { modulus, powers })
    }
}

struct Search<F> {
    /// Entry l is a root of unity of order 2^(l+1), and the square of the next.
    unity: Vec<F>,
    /// The factor being split, after those that it was split from.
    path: Vec<Factor<F>>,
    roots: Vec<F>,
    /// Factors whose roots agree in every power, and so need another shift.
    unsplit: Vec<Vec<F>>,
}

impl<F: Field> Search<F> {
    fn settle(&mut self, monic: Vec<F>) {
        match monic[..] {
            [] | [_] => {}
            [constant, _] => self.roots.push(-constant),
            _ => self.unsplit.push(monic),
        }
    }

    /// The power of this level, modulo the factor at this depth of the path.
    fn power(&mut self, depth: usize, level: usize) -> Vec<F> {
        if self.path[depth].powers.get(level).is_none_or(Vec::is_empty) {
            let mut power = self.power(depth - 1, level);
            let factor = &mut self.path[depth];
            factor.modulus.reduce(&mut power);
            factor.powers.resize(factor.powers.len().max(level + 1), Vec::new());
            factor.powers[level] = power;
        }
        self.path[depth].powers[level].clone()
    }

    /// Splits the last factor of the path, at whose roots the power of the level before is
    /// `unity[level − 1]^class`. The power of this level is thus `±unity[level]^class` there.
    fn split(&mut self, level: usize, class: u64) {
        let depth = self.path.len() - 1;
        let whole = self.path[depth].modulus.polynomial().to_vec();
        let Some(&unity) = self.unity.get(level) else {
            return self.settle(whole);
        };
        let other_class = class | 1 << level;
        let mut test = self.power(depth, level);
        test[0] = test[0] - unity.pow(class);
        let len = whole.len();
        let part = gcd(whole, test);
        if part.len() == len {
            return self.split(level + 1, class);
        }
        if part.len() == 1 {
            return self.split(level + 1, other_class);
        }
        let part = Modulus::new(make_monic(part), len);
        let rest = part.quotient(self.path[depth].modulus.polynomial());
        self.descend(part, level + 1, class);
        if rest.len() > 2 {
            self.descend(Modulus::new(rest, len), level + 1, other_class);
        } else {
            self.settle(rest);
        }
    }

    fn descend(&mut self, modulus: Modulus<F>, level: usize, class: u64) {
        if let [constant, _] = *modulus.polynomial() {
            return self.roots.push(-constant);
        }
        self.path.push(Factor { modulus, powers: Vec::new() });
        self.split(level, class);
        self.path.pop();
    }
}
