// Values that survive a reload of this tab. A browser may refuse to store them, and the page
// then works from memory.

export function recall(name) {
  try {
    return JSON.parse(sessionStorage.getItem("neat." + name));
  } catch {
    return null;
  }
}

export function remember(name, value) {
  try {
    sessionStorage.removeItem("neat." + name); // better nothing than something stale
    if (value != null) sessionStorage.setItem("neat." + name, JSON.stringify(value));
  } catch {
    // It is full, or turned off.
  }
}
