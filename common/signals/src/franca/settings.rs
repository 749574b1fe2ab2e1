//! The deployment properties in force for one value.

use super::fdepl::{DeploymentBlock, DeploymentValue};

/// Blocks that speak of one value. The first that has a property wins, so a use of a type comes
/// before the type's own deployment.
#[derive(Debug, Clone, Default)]
pub(super) struct DeploymentSettings<'a> {
    blocks: Vec<&'a DeploymentBlock>,
    /// So many of the first blocks have spent their array properties on an array around the value.
    outside_array: usize,
}

impl<'a> DeploymentSettings<'a> {
    pub(super) fn of(blocks: impl IntoIterator<Item = &'a DeploymentBlock>) -> Self {
        Self { blocks: blocks.into_iter().collect(), outside_array: 0 }
    }

    pub(super) fn over(&self, below: &Self) -> Self {
        Self {
            blocks: [self.blocks.as_slice(), &below.blocks].concat(),
            outside_array: self.outside_array,
        }
    }

    /// For the elements of the array that these settings speak of.
    pub(super) fn elements(&self) -> Self {
        Self { blocks: self.blocks.clone(), outside_array: self.blocks.len() }
    }

    pub(super) fn child(&self, name: &str) -> Self {
        Self::of(self.blocks.iter().filter_map(|block| block.child("", name)))
    }

    pub(super) fn check(&self) -> Result<(), String> {
        match self.blocks.iter().find(|block| block.is_flawed) {
            Some(block) => Err(format!("the deployment of {} has a syntax error", block.name)),
            None => Ok(()),
        }
    }

    fn get(&self, name: &str) -> Option<&'a DeploymentValue> {
        let spent = if name.starts_with("SomeIpArray") { self.outside_array } else { 0 };
        self.blocks.iter().skip(spent).find_map(|block| block.property(name))
    }

    pub(super) fn integer<T: TryFrom<i128>>(&self, name: &str) -> Result<Option<T>, String> {
        self.get(name).map(|value| integer(name, value)).transpose()
    }

    pub(super) fn required<T: TryFrom<i128>>(&self, name: &str) -> Result<T, String> {
        self.integer(name)?.ok_or_else(|| format!("{name} is missing"))
    }

    pub(super) fn ids(&self, name: &str) -> Result<Vec<u16>, String> {
        match self.get(name) {
            Some(DeploymentValue::List(values)) => {
                values.iter().map(|value| integer(name, value)).collect()
            }
            other => other.into_iter().map(|value| integer(name, value)).collect(),
        }
    }

    pub(super) fn choice<T: Copy>(
        &self,
        name: &str,
        choices: &[(&str, T)],
    ) -> Result<Option<T>, String> {
        let Some(value) = self.get(name) else { return Ok(None) };
        match choices
            .iter()
            .find(|(choice, _)| matches!(value, DeploymentValue::Word(word) if word == choice))
        {
            Some(&(_, chosen)) => Ok(Some(chosen)),
            None => {
                let known: Vec<_> = choices.iter().map(|&(choice, _)| choice).collect();
                Err(format!("{name} is supported only as {}", known.join(" or ")))
            }
        }
    }

    /// The bytes of a length field or a selector.
    pub(super) fn width(&self, name: &str, default: u8) -> Result<u8, String> {
        match self.integer(name)?.unwrap_or(default) {
            width @ (0 | 1 | 2 | 4) => Ok(width),
            width => Err(format!("{name} is {width}, not 0, 1, 2 or 4")),
        }
    }
}

fn integer<T: TryFrom<i128>>(name: &str, value: &DeploymentValue) -> Result<T, String> {
    match value {
        DeploymentValue::Integer(integer) => {
            T::try_from(*integer).map_err(|_| format!("{name} = {integer} is out of range"))
        }
        _ => Err(format!("{name} is not an integer")),
    }
}
