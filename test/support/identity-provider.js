// A real OpenID provider on loopback: node identity-provider.js ISSUER REDIRECT_URI
import Provider from 'oidc-provider';

const [issuer, redirectUri] = process.argv.slice(2);

new Provider(issuer, {
  clients: [{ client_id: 'twinbank', client_secret: 'client-secret', redirect_uris: [redirectUri] }],
  claims: { email: ['email', 'email_verified'], groups: ['groups'] },
  findAccount(_, sub) {
    const [name, ...groups] = sub.split('+');
    return { accountId: sub, claims: () => ({ sub, email: `${name}@example.test`, email_verified: true, groups }) };
  },
}).listen(new URL(issuer).port, '127.0.0.1', () => console.log('ready'));
