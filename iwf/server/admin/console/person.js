// Who is signed in. The server decides what they may do; this only spares them a refusal.

const NEEDS = {
  operator: ["release", "leave", "rejoin", "terminate", "drain", "resume", "trace", "untrace", "reload"],
  provisioner: ["reload", "move", "rollback", "unschedule"],
  investigator: ["audio", "evidence"],
};

export const person = { name: null, roles: [], proof: null };

export function may(action) {
  const roles = Object.keys(NEEDS).filter((role) => NEEDS[role].includes(action));
  return !roles.length || roles.some((role) => person.roles.includes(role));
}
