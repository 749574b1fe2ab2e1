use std::ops::Not;

/// Three-valued logic. In this order, "and" is the minimum and "or" the maximum.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Truth {
    No,
    Maybe,
    Yes,
}

impl From<bool> for Truth {
    fn from(is_true: bool) -> Self {
        if is_true { Self::Yes } else { Self::No }
    }
}

impl Not for Truth {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::No => Self::Yes,
            Self::Maybe => Self::Maybe,
            Self::Yes => Self::No,
        }
    }
}

impl Truth {
    #[inline]
    pub(super) fn any(truths: impl Iterator<Item = Self>) -> Self {
        let mut best = Self::No;
        for truth in truths {
            if truth == Self::Yes {
                return truth;
            }
            best = best.max(truth);
        }
        best
    }
}
