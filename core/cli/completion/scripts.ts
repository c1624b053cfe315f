// Each script only hands the words to `davit completion`, so a saved copy never goes out of date.

// bash splits words at : and =, which image names and flags hold. So the line is split here, and
// whatever bash takes for earlier words is cut from each answer.
const BASH = `_davit() {
  local line=\${COMP_LINE:0:COMP_POINT} words answer
  read -ra words <<<"$line"
  [[ $line != *[[:space:]] ]] || words+=('')
  local typed=\${words[-1]%"$2"}
  COMPREPLY=()
  while IFS= read -r answer; do
    COMPREPLY+=("\${answer#"$typed"}")
  done < <(davit completion bash "\${words[@]:1}" 2>/dev/null)
}
complete -o default -F _davit davit`;

const ZSH = `_davit() {
  local -a answers
  answers=(\${(f)"$(davit completion zsh "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
  if (($#answers)); then compadd -a answers; else _files; fi
}
compdef _davit davit`;

const FISH = `function __davit_complete
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    davit completion fish $words[2..] "$current" 2>/dev/null
end
function __davit_or_files
    __davit_complete | string match -r '.+'; or __fish_complete_path (commandline -ct)
end
complete -c davit -f -a '(__davit_or_files)'`;

export const SCRIPTS: ReadonlyMap<string, string> = new Map(
  Object.entries({ bash: BASH, zsh: ZSH, fish: FISH }),
);
