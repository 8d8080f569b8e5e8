//! From two sides' values to their difference: interpolate the ratio, then factor it.

use super::evaluations::point;
use super::interpolate::interpolate;
use super::roots::roots;
use crate::field::{Field, Goldilocks};
use crate::{Difference, Id};

/// Why values did not decode to a difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// No difference that the values have room for fits them. Damaged values, or a wrong
    /// difference in size, look the same.
    #[error("the difference is too large for this many polynomial values; more are needed")]
    TooFewPoints,
    /// The values are not those of two sets, so more of them will not help. (With no spare point,
    /// too large a difference can also end here.)
    #[error("the polynomial values do not come from two sets; they are damaged or mismatched")]
    Inconsistent,
    /// An evaluation point was given twice.
    #[error("an evaluation point is repeated; the points must be distinct")]
    RepeatedPoint,
}

/// The difference between two sets, from their [`values`](super::Evaluations::values) at the
/// points from 0 up. Values beyond the shorter of the two slices are ignored.
///
/// `size_difference` is the size of our set less that of theirs. Of the `m` points, `spare` only
/// verify, and each leaves a wrong answer a chance of about 2^−64, so one is enough. Decoding
/// succeeds whenever the sets differ in at most `m − spare` ids. The [module](super) has an example.
///
/// # Errors
///
/// [`DecodeError::TooFewPoints`] if they differ in more, which is found before the costly search
/// for roots; [`DecodeError::Inconsistent`] if no two sets have these values.
pub fn decode(
    ours: &[Goldilocks],
    theirs: &[Goldilocks],
    size_difference: i64,
    spare: usize,
) -> Result<Difference, DecodeError> {
    let points: Vec<_> = (0..ours.len()).map(|index| Goldilocks::reduce(point(index))).collect();
    let found = decode_at(&points, ours, theirs, size_difference, spare)?;
    let ids = |roots: Vec<Goldilocks>| -> Result<Vec<Id>, DecodeError> {
        roots.into_iter().map(|root| Id::new(root.get()).ok_or(DecodeError::Inconsistent)).collect()
    };
    Ok(Difference { ours: ids(found.ours)?, theirs: ids(found.theirs)? })
}

/// [`decode`], in any field and at any distinct points that are in neither set.
///
/// A spare point leaves a wrong answer a chance of about one in the order of the field.
///
/// ```
/// use driftless_sketch::field::{Field, SmallPrime};
/// use driftless_sketch::polynomial::{decode_at, evaluate};
///
/// let f97 = SmallPrime::<97>::reduce;
/// let points = [1, 2, 3, 4, 5].map(|n| -f97(n));
/// let a = evaluate(&[1, 2, 9, 12, 33].map(f97), &points);
/// let b = evaluate(&[1, 2, 9, 10, 12, 28].map(f97), &points);
/// assert_eq!(a, [58, 19, 89, 77, 4].map(f97));
/// assert_eq!(b, [15, 54, 68, 77, 50].map(f97));
///
/// // Three points find the three differences, and the other two verify them.
/// let difference = decode_at(&points, &a, &b, 5 - 6, 2)?;
/// assert_eq!(difference.ours, [f97(33)]);
/// assert_eq!(difference.theirs, [f97(10), f97(28)]);
/// # Ok::<(), driftless_sketch::polynomial::DecodeError>(())
/// ```
///
/// # Errors
///
/// Those of [`decode`], and [`DecodeError::RepeatedPoint`].
pub fn decode_at<F: Field>(
    points: &[F],
    ours: &[F],
    theirs: &[F],
    size_difference: i64,
    spare: usize,
) -> Result<Difference<F>, DecodeError> {
    let len = points.len().min(ours.len()).min(theirs.len());
    let (points, ours, theirs) = (&points[..len], &ours[..len], &theirs[..len]);
    let mut sorted_points = points.to_vec();
    sorted_points.sort_unstable();
    if sorted_points.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(DecodeError::RepeatedPoint);
    }
    if ours.contains(&F::ZERO) || theirs.contains(&F::ZERO) {
        return Err(DecodeError::Inconsistent);
    }
    let capacity = len.checked_sub(spare).ok_or(DecodeError::TooFewPoints)?;
    let (numerator, denominator) = interpolate(points, ours, theirs, size_difference, capacity)
        .ok_or(DecodeError::TooFewPoints)?;
    // The two share a root only at a point whose value was wrong, so this keeps the halves disjoint.
    let elements = |polynomial| {
        roots(polynomial)
            .filter(|roots| roots.iter().all(|root| sorted_points.binary_search(root).is_err()))
            .ok_or(DecodeError::Inconsistent)
    };
    Ok(Difference::sorted(elements(numerator)?, elements(denominator)?))
}
