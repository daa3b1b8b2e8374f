//! The keys that only a Zaber slide has.

use firmware_protocol::{Identity, Requirements, Spec, ZaberAxis};

use super::error::KeyError;
use super::{AXIS_NAMES, IdentityKey, PerDevice, SlideConfig, within};

impl PerDevice {
    fn for_each(&self, key: &'static str, devices: usize) -> Result<Vec<f64>, KeyError> {
        match self {
            PerDevice::Shared(value) => Ok(vec![*value; devices]),
            PerDevice::Each(values) if values.len() == devices => Ok(values.clone()),
            PerDevice::Each(_) => Err(KeyError::NotOneForEachDevice(key)),
        }
    }
}

impl SlideConfig {
    /// The first of the Zaber keys that the table has.
    pub(super) fn zaber_key(&self) -> Option<&'static str> {
        let keys = [
            ("devices", self.devices.is_some()),
            ("device_axes", self.device_axes.is_some()),
            ("microstep_um", self.microstep_um.is_some()),
            ("resolution", self.resolution.is_some()),
        ];
        keys.into_iter().find(|&(_, given)| given).map(|(key, _)| key)
    }

    fn addresses(&self) -> &[u8] {
        self.devices.as_deref().unwrap_or(&[1, 2, 3])
    }

    pub(super) fn motors(&self, spec: &Spec) -> Result<[Option<ZaberAxis>; 3], KeyError> {
        let devices = self.addresses();
        if !(1..=3).contains(&devices.len()) || devices.iter().any(|device| !(1..=99).contains(device)) {
            return Err(KeyError::Devices(devices.to_vec()));
        }
        // A device that is named again has more than one axis.
        let count_so_far =
            |index: usize| devices[..=index].iter().filter(|&&device| device == devices[index]).count() as u8;
        let axes = self.device_axes.clone().unwrap_or_else(|| (0..devices.len()).map(count_so_far).collect());
        if axes.len() != devices.len() || axes.iter().any(|axis| !(1..=9).contains(axis)) {
            return Err(KeyError::DeviceAxes(axes));
        }
        let microsteps =
            self.microstep_um.as_ref().ok_or(KeyError::NoMicrostep)?.for_each("microstep_um", devices.len())?;
        if let Some(axis) =
            (0..3).find(|&axis| spec.axes[axis] >= devices.len() && spec.min_mm[axis] < spec.max_mm[axis])
        {
            return Err(KeyError::NoMotor(AXIS_NAMES[axis]));
        }
        let mut motors = [None; 3];
        for (index, motor) in motors.iter_mut().enumerate().take(devices.len()) {
            let microstep_um = within("microstep_um", microsteps[index], 1e-3, 1e3)?;
            *motor = Some(ZaberAxis { device: devices[index], axis: axes[index], microstep_um });
        }
        Ok(motors)
    }

    pub(super) fn resolutions(&self) -> Result<[u32; 3], KeyError> {
        let mut resolutions = [Requirements::USUAL_RESOLUTION; 3];
        let Some(given) = &self.resolution else { return Ok(resolutions) };
        for (resolution, value) in resolutions.iter_mut().zip(given.for_each("resolution", self.addresses().len())?) {
            *resolution = value as u32;
            if *resolution == 0 || f64::from(*resolution) != value {
                return Err(KeyError::Resolution(value));
            }
        }
        Ok(resolutions)
    }

    pub(super) fn serial_numbers(&self, identity: &IdentityKey) -> Result<Identity, KeyError> {
        let numbers = match identity {
            IdentityKey::Label(text) => text.trim().parse().ok().map(|number| vec![number]),
            IdentityKey::SerialNumber(number) => Some(vec![*number]),
            IdentityKey::SerialNumbers(numbers) => (numbers.len() == self.addresses().len()).then(|| numbers.clone()),
        };
        numbers.map(Identity::SerialNumbers).ok_or(KeyError::SerialNumbers)
    }
}
