//! Ranking numbers. Each use of the library's sort compiles a copy of it, so the crate shares these few.

/// The indices of `values`, from the largest value to the smallest. Equals keep their order.
#[inline(never)]
pub fn largest_first(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order
}

/// The index of the largest value, the first of equals.
pub fn largest(values: &[f64]) -> usize {
    (1..values.len()).fold(0, |best, index| if values[index] > values[best] { index } else { best })
}

/// `items` from the least key to the greatest. Equals keep their order.
pub fn sorted_by<T: Copy>(items: &[T], key: impl Fn(&T) -> f64) -> Vec<T> {
    let negated: Vec<f64> = items.iter().map(|item| -key(item)).collect();
    largest_first(&negated).into_iter().map(|index| items[index]).collect()
}

#[inline(never)]
pub fn sorted(values: &[f64]) -> Vec<f64> {
    sorted_by(values, |&value| value)
}

/// The value that would have the index `place` if they were sorted.
#[inline(never)]
pub fn nth_smallest(mut values: Vec<f64>, place: usize) -> f64 {
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_is_that_of_a_stable_sort() {
        let keys = [2.0, f64::INFINITY, -0.0, 0.0, 2.0, f64::NAN, -3.0, 0.0];
        let items: Vec<(usize, f64)> = keys.into_iter().enumerate().collect();
        let indices: Vec<usize> = sorted_by(&items, |item| item.1).iter().map(|item| item.0).collect();
        assert_eq!(indices, [6, 2, 3, 7, 0, 4, 1, 5]);
        assert_eq!(largest_first(&keys), [5, 1, 0, 4, 3, 7, 2, 6]);
        assert_eq!(nth_smallest(keys.into(), 4), 2.0);
    }
}
