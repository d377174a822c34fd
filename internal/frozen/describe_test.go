package frozen

import (
	"fmt"
	"go/types"
	"strings"
)

// describe returns a line for each exported name, field and method of a package.
func describe(pkg *types.Package) []string {
	d := describer{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch object := object.(type) {
		case *types.Const:
			d.add(name, "const", d.spell(object.Type()), "=", object.Val().ExactString())
		case *types.Var:
			d.add(name, "var", d.spell(object.Type()))
		case *types.Func:
			d.add(name, d.spell(object.Type()))
		case *types.TypeName:
			d.addType(name, object)
		}
	}
	return d.lines
}

type describer struct {
	pkg   *types.Package
	lines []string
}

func (d *describer) add(name string, words ...string) {
	d.lines = append(d.lines, strings.TrimSpace(d.pkg.Name()+"."+name+" "+strings.Join(words, " ")))
}

func (d *describer) addType(name string, object *types.TypeName) {
	t := object.Type()
	if object.IsAlias() {
		d.add(name, "type =", d.spell(types.Unalias(t)))
		return
	}
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		d.add(name, "type struct")
		d.addFields(name, underlying)
	case *types.Interface:
		// One more method, exported or not, would break every implementation.
		d.add(name, "type interface, method count", fmt.Sprint(underlying.NumMethods()))
	default:
		d.add(name, "type", d.spell(underlying))
	}

	onValue := types.NewMethodSet(t)
	for method := range onValue.Methods() {
		d.addMethod(name, "method", method)
	}
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if onValue.Lookup(d.pkg, method.Obj().Name()) == nil {
			d.addMethod(name, "pointer method", method)
		}
	}
}

func (d *describer) addMethod(owner, kind string, method *types.Selection) {
	if f := method.Obj(); f.Exported() {
		d.add(owner+"."+f.Name(), kind+strings.TrimPrefix(d.spell(f.Type()), "func"))
	}
}

func (d *describer) addFields(owner string, s *types.Struct) {
	for i := range s.NumFields() {
		field := s.Field(i)
		inner, isStruct := field.Type().Underlying().(*types.Struct)
		switch {
		case field.Exported() && field.Embedded():
			d.add(owner+"."+field.Name(), "embedded", d.spell(field.Type()), s.Tag(i))
		case field.Exported():
			d.add(owner+"."+field.Name(), "field", d.spell(field.Type()), s.Tag(i))
		case field.Embedded() && isStruct: // its exported fields are promoted
			d.addFields(owner, inner)
		}
	}
}

// spell writes a type. A function goes without the names of its parameters, which are free to change.
func (d *describer) spell(t types.Type) string {
	if f, ok := t.(*types.Signature); ok && f.TypeParams() == nil {
		t = types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic())
	}
	return types.TypeString(t, func(other *types.Package) string {
		if other == d.pkg {
			return ""
		}
		return strings.TrimPrefix(other.Path(), module)
	})
}

func unnamed(parameters *types.Tuple) *types.Tuple {
	var list []*types.Var
	for p := range parameters.Variables() {
		list = append(list, types.NewParam(0, nil, "", p.Type()))
	}
	return types.NewTuple(list...)
}
