// Each script only passes the words typed so far to the program, so it outlives any upgrade.

export interface ScriptOptions {
  /** The commands to complete. The first gives the script's function its name. */
  readonly programs: readonly [string, ...string[]];
  /** The hidden command that answers. */
  readonly request: string;
}

export interface Shell {
  /** Lines that load the script: once, and in every new shell. */
  install(program: string): string[];
  script(options: ScriptOptions): string;
}

const bash: Shell = {
  install: (program) => [
    `source <(${program} completion bash)`,
    `${program} completion bash > /etc/bash_completion.d/${program}`,
  ],
  script: ({ programs, request }) => `_${programs[0]}_complete() {
  local line=\${COMP_LINE:0:COMP_POINT} answer
  local -a words
  # COMP_WORDS would split "host:7051" and "--flag=value".
  IFS=$' \\t\\n' read -d '' -ra words <<<"$line"
  [[ $line == *[[:space:]] ]] && words+=('')
  COMPREPLY=()
  while IFS= read -r answer; do
    case $answer in
      :4) compopt +o default 2>/dev/null ;;
      :*) ;;
      *) COMPREPLY+=("\${answer%%$'\\t'*}") ;;
    esac
  done < <(IFS=' '; "\${1/#\\~/$HOME}" ${request} "\${words[@]:1}" 2>/dev/null)
  return 0
}
complete -o default -F _${programs[0]}_complete ${programs.join(' ')}
`,
};

const zsh: Shell = {
  install: (program) => [
    `source <(${program} completion zsh)`,
    `${program} completion zsh > "\${fpath[1]}/_${program}"`,
  ],
  script: ({ programs, request }) => `#compdef ${programs.join(' ')}
_${programs[0]}() {
  local program=\${\${(Q)words[1]}/#\\~/$HOME}
  local -a answers entries
  answers=("\${(@f)$("$program" ${request} "\${(@Q)words[2,CURRENT-1]}" "$PREFIX" 2>/dev/null)}")
  compset -P 1 '-*='
  if [[ $answers[-1] != :4 ]]; then
    _files
    return
  fi
  entries=("\${(@)answers[1,-2]/$'\\t'/:}")
  _describe candidate entries
}
if [[ $funcstack[1] == _${programs[0]} ]]; then
  _${programs[0]} "$@"
else
  compdef _${programs[0]} ${programs.join(' ')}
fi
`,
};

const fish: Shell = {
  install: (program) => [
    `${program} completion fish | source`,
    `${program} completion fish > ~/.config/fish/conf.d/${program}.fish`,
  ],
  script: ({ programs, request }) => `function __${programs[0]}_complete
    set -l words (commandline -opc)
    set -l typed (commandline -ct)
    set -l program (string replace -r '^~' -- $HOME $words[1])
    set -e words[1]
    type -q $program; or return
    set -l flag (string match -r -- '^-[^=]*=' "$typed")
    for answer in ($program ${request} $words "$typed" 2>/dev/null)
        switch $answer
            case :4
            case ':*'
                for path in (__fish_complete_path (string replace -r -- '^-[^=]*=' '' "$typed"))
                    printf '%s%s\\n' "$flag" $path
                end
            case '*'
                printf '%s%s\\n' "$flag" $answer
        end
    end
end
for program in ${programs.join(' ')}
    complete -c $program -e
    complete -c $program -f -a '(__${programs[0]}_complete)'
end
`,
};

export const SHELLS: ReadonlyMap<string, Shell> = new Map(Object.entries({ bash, zsh, fish }));
