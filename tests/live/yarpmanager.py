"""A yarpmanager-console that can start programs.

In the yarp-middleware wheel, YARP's `pipe` plugin is linked statically and its entry
point hides the C library's `pipe`, so the console fails to launch anything. A copy with
that one function replaced by the system call is the real program in every other
respect. Other builds of YARP are used as they are.
"""

from pathlib import Path

from elftools.elf.elffile import ELFFile

from wbd_node.transport.bindings import yarp_program

# x86-64: mov eax, 22; syscall; ret
PIPE_SYSTEM_CALL = bytes.fromhex("b816000000 0f05 c3")


def working_console(folder):
    """The program, and the environment that it needs."""
    original = Path(yarp_program("yarpmanager-console"))
    with original.open("rb") as file:
        program = ELFFile(file)
        table = program.get_section_by_name(".symtab")
        defined = [
            s
            for s in (table and table.get_symbol_by_name("pipe")) or ()
            if s["st_shndx"] != "SHN_UNDEF"
        ]
        if not defined:
            return original, {}
        (offset,) = program.address_offsets(defined[0]["st_value"])
    content = bytearray(original.read_bytes())
    content[offset : offset + len(PIPE_SYSTEM_CALL)] = PIPE_SYSTEM_CALL
    copy = folder / original.name
    copy.write_bytes(content)
    copy.chmod(0o755)
    return copy, {"LD_LIBRARY_PATH": str(original.parents[2] / "yarp_middleware.libs")}
