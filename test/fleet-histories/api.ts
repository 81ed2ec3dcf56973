/** The server said no, as it may. */
export class Refusal extends Error {}

/** The public API, without a socket. */
export class Api {
  constructor(app, token) {
    Object.assign(this, { app, token });
  }

  async send(method, url, payload, headers = {}) {
    const authorization = `Bearer ${this.token}`;
    const response = await this.app.inject({ method, url, payload, headers: { authorization, ...headers } });
    const { statusCode } = response;
    if (statusCode < 400) return response;
    if (statusCode >= 500 || statusCode === 429) throw new Error(`${method} ${url}: ${response.body}`);
    throw new Refusal(`${statusCode} ${response.json().detail}`);
  }

  async get(url) {
    return (await this.send('GET', url)).json();
  }

  async post(url, body) {
    return (await this.send('POST', url, body)).json();
  }

  /** No list of a history is longer than a page. */
  async list(url) {
    return (await this.get(`${url}?limit=1000`)).items;
  }
}
