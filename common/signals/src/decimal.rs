//! Numbers as people write them. A description says 0.01 and a user compares with 0.35, but in
//! binary 35 * 0.01 is 0.35000000000000003. Each function here gives the `f64` that is nearest to
//! the decimal result, which is the one that the same number gets when it is typed.

/// The powers of ten that an `f64` holds exactly.
const POWERS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16,
    1e17, 1e18, 1e19, 1e20, 1e21, 1e22,
];
/// Whole numbers below this are exact.
const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

/// From a raw number to its physical value: `raw * factor + offset`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Scale {
    factor: f64,
    offset: f64,
    /// The two as whole numbers over a power of ten, if they are short decimals. A division of
    /// exact numbers is rounded correctly.
    fraction: Option<[f64; 3]>,
}

impl Scale {
    pub(crate) const NONE: Self = Self { factor: 1.0, offset: 0.0, fraction: None };

    pub(crate) fn new(factor: f64, offset: f64) -> Self {
        let over = |power: f64| {
            let whole = [factor, offset].map(|it| (it * power).round());
            let is_exact = whole.map(|it| it / power) == [factor, offset]
                && whole.iter().all(|it| it.abs() < EXACT);
            is_exact.then_some([whole[0], whole[1], power])
        };
        let fraction = POWERS.into_iter().find_map(over).filter(|it| it[2] > 1.0);
        Self { factor, offset, fraction }
    }

    #[inline]
    pub(crate) fn is_none(&self) -> bool {
        self.factor == 1.0 && self.offset == 0.0
    }

    #[inline]
    pub(crate) fn apply(&self, raw: f64) -> f64 {
        match self.fraction {
            Some([factor, offset, power]) if (raw * factor).abs() < EXACT => {
                (raw * factor + offset) / power
            }
            _ => self.apply_in_binary(raw),
        }
    }

    #[inline]
    fn apply_in_binary(&self, raw: f64) -> f64 {
        raw * self.factor + self.offset
    }

    /// The decimal value of one that was stored as it comes out in binary. Any other stays.
    #[inline]
    pub(crate) fn mend(&self, stored: f64) -> f64 {
        if self.fraction.is_none() {
            return stored;
        }
        let raw = ((stored - self.offset) / self.factor).round();
        if self.apply_in_binary(raw) == stored { self.apply(raw) } else { stored }
    }
}

/// `value` to the decimal place that leaves `magnitude` so many significant digits.
fn round(value: f64, magnitude: f64, digits: i32) -> Option<f64> {
    let places = digits.checked_sub(1 + magnitude.log10().floor().clamp(-400.0, 400.0) as i32)?;
    let power = POWERS.get(usize::try_from(places).ok()?)?;
    Some((value * power).round() / power)
}

/// The shortest decimal that is this `f32`: 0.35, and not 0.3499999940395355.
#[inline]
pub(crate) fn widen(single: f32) -> f64 {
    let exact = f64::from(single);
    if single.fract() == 0.0 {
        return exact;
    }
    (6..=9)
        .filter_map(|digits| round(exact, exact.abs(), digits))
        .find(|&it| it as f32 == single)
        .unwrap_or(exact)
}

/// The result of one step of arithmetic on decimals, without the noise in its last digits.
/// `magnitude` is that of the largest term of a sum, or else of the result.
///
/// ```
/// assert_eq!(busreel_signals::denoise(0.4 - 0.7, 0.7), -0.3);
/// ```
#[inline]
pub fn denoise(result: f64, magnitude: f64) -> f64 {
    if result.fract() == 0.0 {
        return result;
    }
    let is_noise = |rounded: &f64| (rounded - result).abs() <= magnitude * 2.0 * f64::EPSILON;
    round(result, magnitude, f64::DIGITS as i32).filter(is_noise).unwrap_or(result)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_raw_value_gives_the_number_that_one_would_type() {
        // In thousandths.
        for (factor, offset) in [(10, 0), (10, -327_680), (100, -40_000), (3, 7), (-125, 1)] {
            let scale = Scale::new(f64::from(factor) / 1e3, f64::from(offset) / 1e3);
            for raw in 0..=65_535 {
                let typed: f64 = format!("{}e-3", raw * factor + offset).parse().unwrap();
                assert_eq!(scale.apply(raw.into()), typed, "{raw} by {scale:?}");
                assert_eq!(scale.mend(scale.apply_in_binary(raw.into())), typed);
                assert_eq!(scale.mend(typed), typed);
            }
        }
    }

    #[test]
    fn a_factor_that_is_no_short_decimal_is_applied_as_it_is() {
        assert_eq!(Scale::new(1.0 / 3.0, 0.0).apply(3.0), 1.0);
        assert_eq!(Scale::new(1e300, 0.5).apply(2.0), 2e300);
    }

    #[test]
    fn a_single_widens_to_what_it_prints_as() {
        for single in [0.35f32, -1e-7, 19.99, 16_777.217, 3.0, f32::INFINITY] {
            assert_eq!(widen(single), single.to_string().parse::<f64>().unwrap());
        }
    }
}
