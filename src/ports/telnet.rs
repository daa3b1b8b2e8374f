//! Takes telnet negotiation out of a TCP stream, which may as well be raw.

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SUBNEGOTIATION: u8 = 250;
const END: u8 = 240;
/// Jog cancel has its top bit set, so binary transmission is welcome. So is an end to go-aheads.
const WELCOME: [u8; 2] = [0, 3];

#[derive(Clone, Copy, Debug, Default)]
enum Expect {
    #[default]
    Data,
    Verb,
    Option(u8),
    Parameters,
}

#[derive(Debug, Default)]
pub(super) struct Telnet {
    /// A telnet server negotiates first. On a raw port these bytes are noise, and an answer to
    /// them would reach the controller.
    is_telnet: Option<bool>,
    expect: Expect,
    answered: Vec<[u8; 2]>,
}

impl Telnet {
    /// Moves the data to the front of `bytes` and gives its length. Answers are added to `answers`.
    pub fn filter(&mut self, bytes: &mut [u8], answers: &mut Vec<u8>) -> usize {
        let negotiates = matches!(bytes, [IAC] | [IAC, WILL..=DONT, ..]);
        if !*self.is_telnet.get_or_insert(negotiates) {
            return bytes.len();
        }
        let mut length = 0;
        for index in 0..bytes.len() {
            self.expect = match (self.expect, bytes[index]) {
                (Expect::Data, IAC) => Expect::Verb,
                (Expect::Data, byte) | (Expect::Verb, byte @ IAC) => {
                    bytes[length] = byte;
                    length += 1;
                    Expect::Data
                }
                (Expect::Verb, verb @ WILL..=DONT) => Expect::Option(verb),
                (Expect::Verb, SUBNEGOTIATION) => Expect::Parameters,
                (Expect::Option(verb), option) => {
                    self.answer(verb, option, answers);
                    Expect::Data
                }
                (Expect::Verb, _) | (Expect::Parameters, END) => Expect::Data,
                (Expect::Parameters, _) => Expect::Parameters,
            };
        }
        length
    }

    /// Once for each request, so that no two parties can keep each other talking.
    fn answer(&mut self, verb: u8, option: u8, answers: &mut Vec<u8>) {
        let answer = match (verb, WELCOME.contains(&option)) {
            (DO, true) => WILL,
            (DO, false) => WONT,
            (WILL, true) => DO,
            (WILL, false) => DONT,
            _ => return,
        };
        if !self.answered.contains(&[verb, option]) {
            self.answered.push([verb, option]);
            answers.extend_from_slice(&[IAC, answer, option]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filtered(stream: &[u8], piece: usize) -> (Vec<u8>, Vec<u8>) {
        let (mut telnet, mut data, mut answers) = (Telnet::default(), Vec::new(), Vec::new());
        for piece in stream.to_vec().chunks_mut(piece) {
            let length = telnet.filter(piece, &mut answers);
            data.extend_from_slice(&piece[..length]);
        }
        (data, answers)
    }

    #[test]
    fn negotiation_is_answered_and_removed_however_it_is_split() {
        let stream = b"\xff\xfb\x01\xff\xfd\x00o\xff\xfa\x2c\x6b\x30\xff\xf0k\xff\xfb\x01\xff\xff\r\n";
        for piece in 1..stream.len() {
            assert_eq!(filtered(stream, piece), (b"ok\xff\r\n".to_vec(), b"\xff\xfe\x01\xff\xfb\x00".to_vec()));
        }
    }

    #[test]
    fn noise_on_a_raw_port_gets_no_answer() {
        let stream = b"ok\r\n\xff\xfd\x18";
        assert_eq!(filtered(stream, 3), (stream.to_vec(), Vec::new()));
    }
}
