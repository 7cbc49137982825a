// The frame of every page, in VS Code and offline, with the one security policy that they share.

interface Page {
  /** The only sources that the policy allows. */
  styleSource: string;
  scriptSource: string;
  /** Markup, already escaped. `body` includes its own tag. */
  head: string;
  body: string;
}

export function pageShell({ styleSource, scriptSource, head, body }: Page): string {
  return `<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src ${styleSource}; script-src ${scriptSource}; base-uri 'none'; form-action 'none'">
${head}
</head>
${body}
</html>
`;
}
