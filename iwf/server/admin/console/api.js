// The admin API. An error has the `status` of a refusal, its `answer`, and the `token` that was refused.

export async function request(path, { method = "GET", body, patience, headers: more } = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...more, ...(token && { Authorization: `Bearer ${token}` }) };
  if (body) headers["Content-Type"] = "application/json";
  const signal = AbortSignal.timeout(patience ?? (method === "GET" ? 3000 : 600000));
  const response = await fetch(`api/v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  if (response.ok) return response;
  const answer = await response.json();
  const problems = answer.problems?.map((p) => `${p.file}${p.line ? `:${p.line}` : ""}: ${p.cause}`);
  const error = new Error(problems?.slice(0, 20).join("\n") || answer.detail);
  throw Object.assign(error, { status: response.status, answer, token });
}

export const api = async (path, options) => (await request(path, options)).json();
export const post = (path) => api(path, { method: "POST" });

// For what reads the disk.
export const PATIENT = { patience: 120000 };

export const whyNot = (error) => (error.status ? error.message : "The IWF did not answer.");
