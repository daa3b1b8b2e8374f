// How each goal's own figure is named and drawn.

const RATE = { unit: "bps/Hz", digits: 2, lead: "Gained over fixed antennas", leadUnit: "bps/Hz", sign: 1, keys: ["origin_rate_bps_hz", "rate_bps_hz"] };
const GOALS = {
  "least-power": {
    name: "Power", title: "Total transmit power", best: "less total power", unit: "dBm", digits: 1,
    lead: "Saved against fixed antennas", leadUnit: "dB", sign: -1, keys: ["origin_dbm", "total_dbm"],
  },
  "max-min-rate": { name: "Least rate", title: "The least rate", best: "a higher least rate", ...RATE },
  "sum-rate": { name: "Sum rate", title: "The sum rate", best: "a higher sum rate", ...RATE },
};

/** The goal of the last settled. A failure has no users, and no goal of its own. */
export function goalOf({ history }) {
  const id = history.findLast((sample) => sample.users > 0)?.goal ?? "least-power";
  return { id, ...GOALS[id] };
}
